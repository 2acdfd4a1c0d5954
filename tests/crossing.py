"""Seeded specs that cross the features. Each has a design, and can be written in other units and the other direction.

To add an endpoint, family, prior, objective or extra, write its function and mark it with its table's `add`. An
endpoint states its traits. The others name the traits that they need, and are crossed with all that have them.
"""

import math
import random
from dataclasses import dataclass, field
from typing import NamedTuple

INFORMATION = 8.0  # the square of the standardised effect at which a usual test has a usual power
SIZES = {"tiny": 12, "usual": 250, "prevention": 25_000}  # about so many patients


class Units(NamedTuple):
    """How a trial is written down, which must not change its design."""

    scale: float = 1.0  # of a mean
    month: float = 1.0  # in the unit of time
    time_unit: str = "months"
    mirrored: bool = False  # whether lower is better


OTHER_UNITS = [Units(1000.0, 1 / 12, "years", True), Units(0.004, 365.25 / 12, "days", True)]


@dataclass
class Draft:
    rng: random.Random
    units: Units
    n: int
    traits: set = field(default_factory=set)
    distance: float = 0.0  # of the planned effect from the null
    null: float = 0.0
    spec: dict = field(default_factory=dict)

    def set(self, table, **keys):
        self.spec.setdefault(table, {}).update(keys)

    def pick(self, *options):
        return self.rng.choice(options)

    @property
    def better(self):
        return "lower" if self.units.mirrored else "higher"


class Features(dict):
    """Functions that fill in a draft, by name, each with the traits that it needs."""

    def add(self, *needs):
        def keep(function):
            self[function.__name__] = function, set(needs)
            return function

        return keep

    def fitting(self, draft):
        return [name for name, (_, needs) in self.items() if needs <= draft.traits]

    def apply(self, draft, name=None):
        self[name or draft.pick(*self.fitting(draft))][0](draft)


ENDPOINTS, FAMILIES, EXTRAS, PRIORS, OBJECTIVES = (Features() for _ in range(5))
TWO_ARMS = {"z", "two arms"}
BY_PATIENTS = {"patients", "adaptable"}  # each analysis is of a number of patients


@ENDPOINTS.add()
def means(draft):
    arms, sd = draft.pick(1, 2, 2), 3 * draft.units.scale
    draft.distance = arms * sd * math.sqrt(INFORMATION / draft.n)
    if draft.pick(False, True):
        draft.null = -0.75 * draft.distance
        draft.set("test", margin=-draft.null)
    delta = (draft.null + draft.distance) * (-1 if draft.units.mirrored else 1)
    draft.set("endpoint", type="normal", arms=arms, delta=delta, sd=sd, better=draft.better)
    draft.traits |= BY_PATIENTS | ({"z"} if arms == 1 else TWO_ARMS | {"clusters"})


@ENDPOINTS.add()
def declared(draft):
    sd = 3 * draft.units.scale
    draft.distance = 2 * sd * math.sqrt(INFORMATION / draft.n)
    effect = draft.distance * (-1 if draft.units.mirrored else 1)
    draft.set("endpoint", type="formula", effect=effect, variance="sd^2 * (1.5/n_treatment + 0.5/n_control)")
    draft.set("parameters", sd=sd)
    draft.traits |= TWO_ARMS | BY_PATIENTS | {"clusters"}


def _rates(draft, arms):
    p0 = draft.pick(0.02, 0.3) if draft.n > 1000 else draft.pick(0.15, 0.3)
    draft.distance = min(0.6, arms * math.sqrt(INFORMATION * p0 * (1 - p0) / draft.n))
    p0, p1 = (1 - p if draft.units.mirrored else p for p in (p0, p0 + draft.distance))
    draft.set("endpoint", type="binary", arms=arms, p0=p0, p1=p1, better=draft.better)


@ENDPOINTS.add()
def two_rates(draft):
    _rates(draft, 2)
    draft.set("test", method=draft.pick("pooled", "unpooled"))
    draft.traits |= TWO_ARMS | BY_PATIENTS | {"clusters"}


@ENDPOINTS.add()
def one_rate(draft):
    draft.n = min(draft.n, 30) if draft.n < 1000 else 2000  # its searches are exact
    _rates(draft, 1)
    draft.traits |= {"patients"} | ({"few responses", "adaptable"} if draft.n < 1000 else set())


@ENDPOINTS.add()
def counts(draft):
    draft.distance = min(1.2, math.sqrt(8 * INFORMATION / draft.n))
    rate, exposure = 0.1 / draft.units.month, 12 * draft.units.month
    draft.set("endpoint", type="count", rate0=rate, rate1=rate * math.exp(-draft.distance), exposure=exposure)
    draft.set("endpoint", dispersion=draft.pick(0, 0.7))
    draft.traits |= TWO_ARMS | BY_PATIENTS


def _hazards(draft, events, **keys):
    draft.distance = math.sqrt(4 * INFORMATION / events)
    draft.set("endpoint", type="survival", hazard_ratio=math.exp(-draft.distance), **keys)
    draft.traits |= TWO_ARMS


@ENDPOINTS.add()
def events_alone(draft):
    _hazards(draft, draft.n)


@ENDPOINTS.add()
def share_with_an_event(draft):
    share = 0.02 if draft.n > 1000 else 0.7
    _hazards(draft, share * draft.n, event_probability=share)
    draft.traits |= BY_PATIENTS


def _in_calendar_time(draft, **pace):
    share, month = (draft.pick(0.004, 0.03) if draft.n > 1000 else 0.6), draft.units.month
    _hazards(draft, share * draft.n, hazard_control=-math.log(1 - share) / (24 * month))
    draft.set("enrolment", follow_up=12 * month, time_unit=draft.units.time_unit, **pace)
    if draft.pick(False, True):
        draft.set("enrolment", dropout={"share": 0.05, "by": 12 * month})
    draft.traits.add("dates")


@ENDPOINTS.add()
def survival_by_duration(draft):
    _in_calendar_time(draft, duration=24 * draft.units.month)


@ENDPOINTS.add()
def survival_by_rate(draft):
    month = draft.units.month
    rate = draft.n / (24 * month)
    ramp = [{"from": 0, "rate": rate / 3}, {"from": 5 * month, "rate": rate}]
    _in_calendar_time(draft, rate=draft.pick(rate, ramp))


@FAMILIES.add()
def fixed(draft):
    draft.set("design", family="fixed")


@FAMILIES.add()
def by_posterior(draft):
    """Two rates are left to their own tests, since their exact sums are slow here."""
    if draft.spec["test"].get("method") is None:
        del draft.spec["test"]["alpha"]
        draft.set("test", method="posterior", probability=0.975)
        draft.traits.add("posterior")
    if {"z", "posterior"} <= draft.traits:
        draft.set("analysis_prior", type="normal", mean=draft.null, sd=2 * draft.distance)
    fixed(draft)


@FAMILIES.add("clusters")
def several_arms(draft):
    draft.set("design", family="fixed")
    draft.set("endpoint", arms=draft.pick(3, 5))
    draft.set("test", adjustment=draft.pick("dunnett", "bonferroni"), power_type=draft.pick("marginal", "disjunctive"))


@FAMILIES.add("few responses")
def simon(draft):
    draft.set("design", family="simon", efficacy_stop=draft.pick(False, True))


@FAMILIES.add("z")
def two_stage(draft):
    draft.set("design", family="two_stage", efficacy_stop=draft.pick(False, True))
    draft.set("design", binding_futility=draft.pick(False, True))


@FAMILIES.add("z")
def named_bounds(draft):
    draft.set("design", family="group_sequential", looks=draft.pick(2, 3))
    draft.set("design", efficacy=draft.pick("pocock", "obrien_fleming_spending"))
    draft.set("design", futility=draft.pick("none", {"hwang_shih_decani": -2}))


@FAMILIES.add("two arms", "patients")
def dropped_arms(draft):
    draft.set("endpoint", arms=3)
    draft.set("design", family="group_sequential", looks=2, efficacy="obrien_fleming", futility=[0])
    draft.traits -= {"z", "two arms"}  # a follow-up, and a payoff of the estimate, are not offered


@FAMILIES.add("z")
def searched_bounds(draft):
    efficacy, futility = draft.pick(("optimal", "none"), ("optimal", "optimal"), ("pocock", "optimal"))
    draft.set("design", family="group_sequential", looks=2, efficacy=efficacy, futility=futility)


@FAMILIES.add("few responses")
def counted_looks(draft):
    efficacy, futility = draft.pick(("optimal", "optimal"), ("none", "optimal"), ("none", {"predictive": 0.1}))
    draft.set("design", family="group_sequential", looks=3, efficacy=efficacy, futility=futility)
    draft.set("design", binding_futility=draft.pick(False, True))


@FAMILIES.add("z")
def bounds_by_chance(draft):
    futility = {draft.pick("posterior", "predictive", "conditional_power"): 0.1}
    draft.set("design", family="group_sequential", looks=2, efficacy={"posterior": 0.998}, futility=futility)


@FAMILIES.add("adaptable")
def adaptive(draft):
    draft.set("design", family="adaptive")
    if "few responses" in draft.traits:
        draft.set("constraints", max_n=2 * draft.n)


@EXTRAS.add("two arms")
def unequal_arms(draft):
    draft.set("design", allocation=draft.pick(2, 3) if "clusters" in draft.spec else draft.pick(2, 1.5))


@EXTRAS.add("patients", "z")
def dropout(draft):
    draft.set("enrolment", dropout=draft.pick(0.1, 0.25))


@EXTRAS.add("patients", "z")
def dates(draft):
    month = draft.units.month
    draft.set("enrolment", rate=draft.n / (24 * month), follow_up=2 * month, time_unit=draft.units.time_unit)
    draft.traits.add("dates")


@EXTRAS.add("clusters")
def clusters(draft):
    if draft.spec["design"].get("allocation") != 1.5:
        draft.set("clusters", size=max(2, draft.n // 50), icc=0.02)
        if draft.spec["design"]["family"] == "group_sequential":
            draft.set("clusters", size=max(2, draft.n // 50) + 0.4, dropout=0.1)


@EXTRAS.add("z")
def two_sides(draft):
    if not draft.null and "posterior" not in draft.traits:
        draft.set("test", alpha=0.05, sides=2)
        if draft.spec["design"].get("efficacy") == "pocock" and draft.spec["endpoint"].get("arms", 2) < 3:
            draft.set("design", harm_stop=True)


@PRIORS.add()
def two_points(draft):
    draft.set("prior", type="two_point", p_effective=0.6)


def _bell(draft):
    return {"type": "normal", "mean": draft.null + draft.distance, "sd": draft.distance / 3}


@PRIORS.add("z")
def normal(draft):
    draft.set("prior", **_bell(draft))


@PRIORS.add("z")
def mixture(draft):
    useless = {"weight": 0.3, "type": "point", "effect": draft.null}
    draft.set("prior", type="mixture", components=[useless, {"weight": 0.7, **_bell(draft)}])


def uncertain_inputs(draft, count):
    """Each has its planned value as its mean, and a standard deviation of about a sixth of that."""
    endpoint, rate = draft.spec["endpoint"], draft.spec.get("enrolment", {}).get("rate")
    planned = {key: endpoint.get(key) for key in ("p0", "sd", "rate0", "dispersion", "hazard_control")}
    planned["icc"] = draft.spec.get("clusters", {}).get("icc")
    planned["rate"] = rate[-1]["rate"] if isinstance(rate, list) else rate
    offered, inputs = [key for key, value in planned.items() if value], {}
    for key in draft.rng.sample(offered, min(count, len(offered))):
        if key in ("p0", "icc"):
            size = 36 / min(planned[key], 1 - planned[key])
            inputs[key] = {"distribution": "beta", "a": size * planned[key], "b": size * (1 - planned[key])}
        else:
            inputs[key] = {"distribution": "gamma", "shape": 36, "scale": planned[key] / 36}
    draft.set("prior", inputs=inputs)


@OBJECTIVES.add()
def largest_size(draft):
    draft.set("objectives", goal={"use": "max_sample_size"})


@OBJECTIVES.add()
def expected_size(draft):
    draft.set("objectives", goal={"use": "expected_sample_size", "under": draft.pick("null", "alternative", "prior")})


@OBJECTIVES.add()
def profit(draft):
    draft.set("objectives", goal={"maximise": f"expect({10 * draft.n}*success - n, prior)"})


@OBJECTIVES.add("z")
def profit_by_estimate(draft):
    seen = f"min(2, (estimate - ({draft.null!r}))/{draft.distance!r})"
    if "prior" in draft.spec:
        seen += "*posterior(null_false)"
    draft.set("objectives", goal={"maximise": f"expect({10 * draft.n}*success*{seen} - n, alternative)"})


@OBJECTIVES.add("dates")
def patients_and_time(draft):
    draft.set("objectives", goal={"minimise": f"expect(n + {draft.n / 10}*years, alternative)"})


def _begun(endpoint, size, seed, units):
    draft = Draft(random.Random(seed), units, SIZES[size])
    draft.set("test", alpha=0.025)
    draft.set("constraints", min_power=0.8)
    ENDPOINTS.apply(draft, endpoint)
    return draft


def crossings():
    """Each endpoint, family and size that fit together."""
    return [
        (endpoint, family, size)
        for endpoint in ENDPOINTS
        for size in SIZES
        for family in FAMILIES.fitting(_begun(endpoint, size, 0, Units()))
    ]


def crossed(endpoint, family, size, seed=0, units=Units(), inputs=0):  # noqa: B008
    """A spec with extras, a prior and an objective that depend on the rest and the seed, and not on the units.

    Up to `inputs` of the trial's inputs are uncertain.
    """
    draft = _begun(endpoint, size, f"{endpoint} {family} {size} {seed}", units)
    FAMILIES.apply(draft, family)
    for name in EXTRAS.fitting(draft):
        if draft.rng.random() < 0.3:
            EXTRAS.apply(draft, name)
    PRIORS.apply(draft)
    OBJECTIVES.apply(draft)
    if inputs:
        uncertain_inputs(draft, inputs)
    return draft.spec
