"""A phase II trial, and the phase III that its estimate leads to, valued together."""

from sympy import Expr, evaluate

from optdesign import Objective, Parameter, Phi, Phi_inv, expect, hookimpl, named, outcome, where
from optdesign_plugins.common import cost_per_patient, fixed_cost

SOURCE = "The model of the R package drugdevelopR (Erdmann and others)"

phase3_fixed_cost = Parameter(
    "phase3_fixed_cost", "Cost of a phase III of any size", label="Fixed cost of phase III", range=(0, None)
)
phase3_cost_per_patient = Parameter(
    "phase3_cost_per_patient",
    "Cost of each patient in phase III",
    label="Cost per patient in phase III",
    range=(0, None),
)
phase3_alpha = Parameter(
    "phase3_alpha",
    "One-sided level of phase III",
    label="One-sided level of phase III",
    default=0.025,
    range=(0, 0.5),
    positive=True,
)
phase3_power = Parameter(
    "phase3_power",
    "Power of phase III if the estimate of phase II were true",
    label="Power of phase III at the phase II estimate",
    default=0.9,
    range=(0.5, 0.9999),
)
gain_small = Parameter(
    "gain_small", "Gain if phase III's lower confidence limit is above 0", label="Gain from showing a small effect"
)
gain_medium = Parameter(
    "gain_medium", "Gain if that limit is above effect_medium", label="Gain from showing a medium effect"
)
gain_large = Parameter(
    "gain_large", "Gain if that limit is above effect_large", label="Gain from showing a large effect"
)
effect_medium = Parameter(
    "effect_medium", "Least effect that counts as medium", label="Least effect that counts as medium", range=(0, None)
)
effect_large = Parameter(
    "effect_large", "Least effect that counts as large", label="Least effect that counts as large", range=(0, None)
)

n, estimate = outcome.n, outcome.estimate
with evaluate(False):
    z_alpha = named("z_alpha", Phi_inv(1 - phase3_alpha))
    z_sum = named("z_sum", z_alpha + Phi_inv(phase3_power))
    go = named("go", outcome.success * where(estimate > 0))
    # The standard error is that of n_due patients. Phase III loses the same share of them to dropout.
    phase3_n = named("phase3_n", outcome.n_due * (z_sum * outcome.standard_error / estimate) ** 2)
    phase3_precision = named("phase3_precision", z_sum / estimate)  # 1 over its standard error

    def shows(name: str, distance: Expr) -> Expr:
        """The chance that phase III's lower confidence limit passes a value that is `distance` below the effect."""
        return named(name, Phi(distance * phase3_precision - z_alpha))

    shows_benefit = shows("shows_benefit", outcome.effect)
    gain = named(
        "gain",
        gain_small * shows_benefit
        + (gain_medium - gain_small) * shows("shows_medium", outcome.effect - effect_medium)
        + (gain_large - gain_medium) * shows("shows_large", outcome.effect - effect_large),
    )
    phase2_cost = named("phase2_cost", fixed_cost * where(n > 0) + cost_per_patient * n)
    phase3_cost = named("phase3_cost", phase3_fixed_cost + phase3_cost_per_patient * phase3_n)

    # Phase III has no size at an estimate of 0, so a product with `go` would be undefined there.
    programme_value = Objective(
        "programme_value",
        "Expected gain less cost of a phase II and the phase III that is sized from its estimate",
        title="Expected value of the phase II and III programme",
        unit="currency units",
        maximise=expect(where(go, gain - phase3_cost) - phase2_cost, "prior"),
        parts={
            "chance_of_phase3": expect(go, "prior"),
            "expected_phase3_n": expect(where(go, phase3_n), "prior"),
            "chance_of_success": expect(where(go, shows_benefit), "prior"),
        },
        source=SOURCE,
    )


@hookimpl
def optdesign_objectives() -> list[Objective]:
    return [programme_value]
