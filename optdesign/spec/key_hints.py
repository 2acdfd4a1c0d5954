"""The field's usual slips: what was probably meant by a key that is unknown where it stands."""

from collections.abc import Iterable

from optdesign.designs.catalogue import optdesign_families
from optdesign.errors import listed, suggest
from optdesign.fields import number_or_none
from optdesign.formula.symbols import CHARACTERISTICS
from optdesign.model.clusters import Clusters, DesignEffect
from optdesign.model.endpoints import ENDPOINTS
from optdesign.model.enrolment_settings import EnrolmentSettings
from optdesign.model.hypothesis import TestSettings
from optdesign.model.prior_settings import PRIORS
from optdesign.words import canonical

# What other programs call our keys.
OTHER_NAMES = {
    "alpha": "significance significance_level sig_level level type_i_error type_1_error",
    "sides": "sided tails two_sided one_sided",
    "sd": "sigma standard_deviation std stdev sd_treatment",
    "delta": "difference mean_difference effect_size",
    "hazard_ratio": "hr",
    "odds_ratio": "or",
    "risk_ratio": "rr relative_risk",
    "p0": "pu p_control control_rate",
    "p1": "pa p_treatment treatment_rate",
    "rate0": "rate_control",
    "rate1": "rate_treatment",
    "allocation": "ratio allocation_ratio randomisation randomisation_ratio",
    "dropout": "drop_out dropout_rate attrition loss_to_follow_up lost_to_follow_up",
    "margin": "non_inferiority_margin noninferiority_margin ni_margin",
    "dispersion": "overdispersion",
    "design_effect": "deff variance_inflation inflation_factor",
    "n_clusters": "number_of_clusters",
    "n": "sample_size n_total",
    "max_n": "nmax n_max max_sample_size",
}
OUR_NAME = {other: ours for ours, others in OTHER_NAMES.items() for other in others.split()}
TYPE_II_ERROR = ("beta", "max_beta", "type_ii_error", "type_2_error")
PER_ARM = ("n_per_arm", "n_per_group", "per_arm", "max_n_per_arm", "min_n_per_arm", "n_treatment")


def advice(key: str, value: object, place: str, valid: Iterable[str]) -> str:
    """How to mend `key`, which is not among the `valid` keys of `place`."""
    return diagnosis(key, value, place) or suggest(key, valid)


def diagnosis(key: str, value: object, place: str) -> str | None:
    """The remedy, if the key is a known slip or belongs to another table."""
    name = canonical(key)
    if name in TYPE_II_ERROR and place != "[prior]":
        beta = _as_chance(value)
        power = "1 - beta" if beta is None else f"{1 - beta:.12g}"
        return f"Power is 1 - beta: write min_power = {power} under [constraints]."
    if name == "power":
        return f"Write min_power = {_as_chance(value) or 0.8:.12g} under [constraints]."
    if name in PER_ARM:
        return "Sizes count all arms together: give the total, as n under [design] or max_n under [constraints]."
    if name == "hazard_treatment":
        return "Give hazard_ratio under [endpoint]: the hazard on treatment divided by hazard_control."
    if name == "title":
        return "Move it to the top of the file, above every table."
    ours = OUR_NAME.get(name, name)
    homes = _homes(ours)
    if ours != name and homes:
        where = "" if place in homes else f" under {listed(homes, 'or')}"
        return (
            f"Write {ours}{where}{': the patients on treatment for each on control' if ours == 'allocation' else ''}."
        )
    return f"Move it under {listed(homes, 'or')}." if homes and place not in homes else None


def _as_chance(value: object) -> float | None:
    number = number_or_none(value) or 0
    return number if 0 < number < 1 else number / 100 if 1 < number < 100 else None


def _homes(name: str) -> list[str]:
    keys = {
        "[endpoint]": {"type"}.union(*(kind.Settings.model_fields for kind in ENDPOINTS)),
        "[test]": set(TestSettings.model_fields),
        "[enrolment]": set(EnrolmentSettings.model_fields),
        "[clusters]": {*Clusters.model_fields, *DesignEffect.model_fields},
        "[design]": {"family"}.union(*(kind.Settings.model_fields for kind in optdesign_families())),
        "[prior]": {"type"}.union(*(model.model_fields for model in PRIORS.values())),
        "[constraints]": {
            "rules",
            *(f"{end}_{each}" for end in ("min", "max") for each in ("n", "duration", *CHARACTERISTICS)),
        },
        "[objectives.LABEL]": {"use", "maximise", "minimise"},
    }
    return [table for table, known in keys.items() if name in known]
