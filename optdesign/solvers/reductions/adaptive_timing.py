"""The adaptive solvers choose each second stage on its own, so they do not know a design's largest size in advance."""

from collections.abc import Iterator
from contextlib import contextmanager

from optdesign.errors import SpecError
from optdesign.formula.program import names_in
from optdesign.formula.symbols import PLANNED
from optdesign.model.outcomes import depends_on_planned
from optdesign.solvers.search import Certificate, Search


@contextmanager
def largest_size_assumed(search: Search) -> Iterator[None]:
    """Where the timing depends on that size, their tables take the largest in the range, and prove nothing.

    A limit on the planned duration is one on the size, and is in that range already.
    """
    trial, accrual = search.trial, search.trial.enrolment.accrual
    in_criteria = any(names_in(each.formula).intersection(PLANNED) for each in search.criteria)
    assumed = depends_on_planned(trial, search.scorer.needs.difference(PLANNED))
    if assumed and accrual is not None and accrual.duration and getattr(search.family, "given", None) is None:
        raise SpecError(
            "[enrolment] duration ties the pace of enrolment to the largest size, which an adaptive search does not "
            "know in advance. Give rate in its place, or use another family."
        )
    try:
        yield
    finally:
        if (assumed or in_criteria) and getattr(search.family, "given", None) is None:
            search.certificate = Certificate(search.certificate.up_to)
