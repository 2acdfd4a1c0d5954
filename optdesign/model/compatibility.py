"""Which kinds of enrolment an endpoint can take."""

from optdesign.errors import SpecError
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.endpoints.case_split import CaseSplit
from optdesign.model.endpoints.survival import EventDriven
from optdesign.model.enrolment import Enrolment

HAZARD_KEYS = "median_control, hazard_control or survival_control"


def check_enrolment(endpoint: Endpoint, enrolment: Enrolment) -> None:
    if isinstance(endpoint, CaseSplit) and (enrolment.accrual is not None or enrolment.dropout):
        raise SpecError("[enrolment] is about patients, and case_split counts only the cases. Remove one of them.")
    if enrolment.is_clustered and (reason := endpoint.why_no_clusters()):
        raise SpecError(f"[clusters] {reason}")
    if endpoint.method == "t" and enrolment.clusters is None and (endpoint.t_needs_clusters or enrolment.is_clustered):
        z_method = next(method for method in endpoint.methods if method != "t")
        raise SpecError(
            '[test] method = "t" takes its degrees of freedom here from the number of clusters. Give size and icc '
            f"under [clusters]{', in place of design_effect' if enrolment.is_clustered else ''}, or write "
            f'method = "{z_method}".'
        )
    if not isinstance(endpoint, EventDriven) or endpoint.settings.control_hazard is None:
        for key in ("patient_follow_up", "min_follow_up"):
            if getattr(enrolment, key) is not None:
                raise SpecError(
                    f"[enrolment] {key} is for survival with {HAZARD_KEYS}. Here give follow_up, the time from a "
                    "patient's entry to the outcome."
                )
    if not isinstance(endpoint, EventDriven):
        if enrolment.loss is not None:
            raise SpecError(
                f"[enrolment] dropout with by is for survival with {HAZARD_KEYS}. Here give the share who cannot be "
                f"analysed: dropout = {enrolment.loss.share:g}."
            )
    elif endpoint.settings.control_hazard is None:
        if enrolment.accrual is not None or enrolment.dropout or enrolment.loss is not None:
            raise SpecError(
                f"[enrolment] has nothing to act on, since this survival trial counts events alone. Add {HAZARD_KEYS} "
                "under [endpoint], or remove [enrolment]."
            )
    elif enrolment.accrual is None:
        raise SpecError(
            f"[enrolment] needs rate or duration, since {endpoint.settings.given[0]} puts the trial in calendar time. "
            f"Add one, or remove {endpoint.settings.given[0]} to count events alone."
        )
    elif enrolment.dropout:
        share = float(enrolment.dropout)
        raise SpecError(
            f"[enrolment] dropout = {share:g} needs a time, since patients are lost while they wait for an event. "
            f"Write dropout = {{ share = {share:g}, by = 12 }} for that share by 12 {enrolment.time_unit}."
        )
