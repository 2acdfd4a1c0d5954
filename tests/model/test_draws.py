"""A prior that is a table of draws, against plain sums over its rows."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import codes

import optdesign
from optdesign import SpecError

RNG = np.random.default_rng(7)
ROWS = 1500
DELTA = RNG.normal(0.2, 0.15, ROWS)
TABLE = {
    "difference": DELTA,
    "Total cost": RNG.gamma(4, 0.5, ROWS) + 2 * DELTA,
    "qalys": 10 * DELTA + RNG.normal(0, 1, ROWS),
    "spread": RNG.lognormal(0, 0.2, ROWS),
    "w": RNG.uniform(0, 2, ROWS),
    "control": RNG.beta(20, 60, ROWS),
    "treated": RNG.beta(12, 18, ROWS),
    "ratio": np.exp(-DELTA),
}
GAIN = "expect(300*success*(2*qalys - Total_cost) - n, prior)"
MEANS = {"type": "normal", "delta": 0.25, "sd": 1}
ONE_RATE = {"type": "binary", "arms": 1, "p0": 0.25, "p1": 0.45}


def spec(formula=GAIN, columns=None, endpoint=MEANS, **design):
    return {
        "endpoint": endpoint,
        "test": {"alpha": 0.025},
        "design": design,
        "prior": {"type": "draws", "draws": TABLE, "columns": columns or {"delta": "difference"}},
        "objectives": {"value": {"maximise": formula}},
    }


def power(n, sd=1.0):
    return stats.norm.sf(stats.norm.isf(0.025) - DELTA * np.sqrt(n / 4) / sd)


@pytest.mark.parametrize("n", [20, 400, 50_000])
@pytest.mark.parametrize(
    ("payoff", "by_row"),
    [
        ("success*(2*qalys - total_cost)", lambda n: 2 * TABLE["qalys"] - TABLE["Total cost"]),
        ("success*qalys*Total_cost", lambda n: TABLE["qalys"] * TABLE["Total cost"]),
        (
            "success*null_false*(effect < 0.3)*max(1, qalys)",
            lambda n: (abs(DELTA - 0.15) < 0.15) * TABLE["qalys"].clip(1),
        ),
        ("success*max(0, qalys - log(n)/4)", lambda n: (TABLE["qalys"] - np.log(n) / 4).clip(0)),
    ],
)
def test_a_formula_is_summed_row_by_row(payoff, by_row, n):
    result = optdesign.evaluate(spec(f"expect({payoff}, prior)", n=n))
    assert result.objective.value == pytest.approx(np.mean(power(n) * by_row(n)), rel=1e-6)
    assert result.characteristics.assurance == pytest.approx(power(n).mean(), abs=1e-8)


def test_an_input_and_a_weight_may_be_columns():
    result = optdesign.evaluate(spec(columns={"effect": "difference", "sd": "spread", "weight": "w"}, n=900))
    gains = 300 * power(900, TABLE["spread"]) * (2 * TABLE["qalys"] - TABLE["Total cost"]) - 900
    assert result.objective.value == pytest.approx(np.average(gains, weights=TABLE["w"]), abs=1e-3)


def test_the_best_size_is_that_of_the_rows():
    sizes = np.arange(2, 1200, 2)
    values = [np.mean(300 * power(n) * (2 * TABLE["qalys"] - TABLE["Total cost"])) - n for n in sizes]
    result = optdesign.solve(spec() | {"prior": spec()["prior"] | {"draws": pd.DataFrame(TABLE)}})
    assert (result.status, result.design.n) == ("optimal", sizes[np.argmax(values)])
    gains = 300 * power(result.design.n) * (2 * TABLE["qalys"] - TABLE["Total cost"])
    assert result.monte_carlo.value == pytest.approx(stats.sem(gains), rel=0.35)
    close = sizes[values >= np.max(values) - result.monte_carlo.value]
    assert result.within_error == (close[0], close[-1])
    assert "few_draws" in codes(result) and "for this table of draws" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("endpoint", "columns", "design"),
    [
        (MEANS, {"delta": "difference", "sd": "spread"}, {"family": "group_sequential", "looks": 3, "n": 300}),
        (MEANS, None, {"family": "two_stage", "n1": 100, "n": 300, "futility_bound": 0.5}),
        (MEANS, None, {"family": "adaptive", "n1": 100}),
        (ONE_RATE, {"p1": "treated", "p0": "control"}, {"family": "simon", "n": {"max": 25}}),
        (ONE_RATE, {"p1": "treated"}, {"family": "adaptive", "n1": 8}),
        (ONE_RATE | {"arms": 2}, {"p1": "treated", "p0": "control"}, {"n": 400}),
        ({"type": "survival", "hazard_ratio": 0.8, "event_probability": 0.7}, {"hazard_ratio": "ratio"}, {"n": 900}),
    ],
)
def test_simulation_agrees_on_every_family(endpoint, columns, design):
    limit = {"constraints.max_n": 300 if endpoint is MEANS else 20} if design.get("family") == "adaptive" else {}
    result = optdesign.simulate(optdesign.solve(spec(GAIN, columns, endpoint, **design), settings=limit), runs=20_000)
    assert {"assurance", "value"} <= result.simulated.keys()
    assert result.simulated["assurance"].agrees and result.simulated["value"].agrees


@pytest.fixture
def folder(tmp_path):
    pd.DataFrame(TABLE)[:300].to_csv(tmp_path / "model.csv", sep=";", decimal=",")
    (tmp_path / "trial.toml").write_text(
        'endpoint = { type = "normal", delta = 0.25, sd = 1 }\ntest.alpha = 0.025\nparameters.price = 2\n'
        'prior = { type = "draws", file = "model.csv", columns.delta = "difference" }\n'
        'objectives.value.maximise = "expect(300*success*price*qalys - n, prior)"\n'
    )
    return tmp_path


def test_a_saved_result_holds_the_columns_that_it_used(cli, folder):
    saved = cli("solve", folder / "trial.toml", "--json").json
    assert list(saved["spec"]["prior"]["draws"]) == ["difference", "qalys"]
    (folder / "model.csv").unlink()
    (folder / "result.json").write_text(json.dumps(saved))
    again = cli("evaluate", folder / "result.json", "--json").json
    assert again["stored"]["holds"] and again["objective"]["value"] == saved["objective"]["value"]
    assert cli("solve", folder / "result.json", "--json").json["design"] == saved["design"]


def test_a_sweep_sends_the_table_and_notices_a_changed_file(cli, folder):
    problem, vary = optdesign.load(folder / "trial.toml"), {"parameters.price": [1, 2]}
    command = ["sweep", folder / "trial.toml", "--vary", "parameters.price=1,2", "--workers", 1]
    command += ["--checkpoint", folder / "points"]
    assert cli(*command, "-o", folder / "model.csv").status == 2
    assert cli(*command).status == 0 and "Resumed" in cli(*command).err
    (folder / "model.csv").write_text((folder / "model.csv").read_text().replace(",1", ",2", 1))
    assert cli(*command).status == 2
    (folder / "model.csv").unlink()
    assert optdesign.sweep(problem, vary, workers=2).points[1].result.design == optdesign.solve(problem).design


@pytest.mark.parametrize(
    ("changed", "says"),
    [
        (spec(columns={"delta": "diference"}), 'no column "diference". Did you mean difference'),
        (spec(columns={"sd": "spread"}), "must name one column, as delta or as effect"),
        (spec(columns={"delta": "difference", "p0": "control"}), "has p0, which cannot vary"),
        (spec(columns={"delta": "difference", "sd": "qalys"}), r'row \d+, column "qalys": sd = -'),
        (spec(columns={"p1": "qalys"}, endpoint=ONE_RATE), "must be between 0 and 1"),
        (spec("expect(success*qalys, alternative)"), "only under the prior"),
        (spec("qalys*power"), 'the column "qalys" outside expect'),
        (spec("expect(qaly*success, prior)"), "Did you mean qalys"),
    ],
)
def test_a_slip_is_explained(changed, says):
    with pytest.raises(SpecError, match=says):
        optdesign.load(changed)


def test_a_column_hides_our_new_names_but_no_parameter():
    given = spec("expect(years + qalys, prior)", n=10)
    given["prior"]["draws"] = TABLE | {"years": TABLE["spread"]}
    result = optdesign.evaluate(given | {"parameters": {"qalys": 5}})
    assert result.objective.value == pytest.approx(5 + TABLE["spread"].mean())
    assert "column_hidden" in codes(result)


def test_each_treatment_has_its_own_column():
    arms = MEANS | {"arms": 3, "delta": [0.1, 0.25]}
    given = spec("expect(success*max(0, effect)*qalys, prior)", {"delta": ["control", "difference"]}, arms, n=600)
    planned = {"prior": None, "objectives": None, "test.power_type": "disjunctive"}
    by_row = [optdesign.evaluate(given, settings=planned | {"endpoint.delta": [0.1, each]}) for each in (0.2, 0.3)]
    given["prior"]["draws"] = {"control": [0.1, 0.1], "difference": [0.2, 0.3], "qalys": [1, 2]}
    assurance = optdesign.evaluate(given).characteristics.assurance
    assert assurance == pytest.approx(np.mean([each.characteristics.power for each in by_row]))
    with pytest.raises(SpecError, match="a list of 2 columns, one for each treatment"):
        optdesign.load(spec(endpoint=arms))


def test_a_column_may_restate_the_effect_from_its_own_rows_control():
    control, treated = TABLE["control"][:50], TABLE["treated"][:50]
    table = {"c": control, "t": treated, "rr": treated / control, "m": 30 * treated, "m0": 30 * control}
    table |= {"or": table["rr"] * (1 - control) / (1 - treated), "hr": control / treated, "large": 9 + control}

    def mean_effect(endpoint, columns, n=100, **design):
        given = spec("expect(effect, prior)", columns, endpoint, n=n, **design) | {"enrolment": {"rate": 10}}
        given["prior"]["draws"] = table
        return optdesign.evaluate(given).objectives["value"]

    rates = {"type": "binary", "p0": 0.25, "p1": 0.4}
    assert mean_effect(rates, {"p0": "c", "odds_ratio": "or"}) == pytest.approx(np.mean(treated - control))
    assert mean_effect(rates, {"p0": "c", "risk_ratio": "rr"}) == pytest.approx(np.mean(treated - control))
    survival = {"type": "survival", "median_control": 8, "median_treatment": 12}
    found = mean_effect(survival, {"median_control": "m0", "median_treatment": "m"}, events=50)
    assert found == pytest.approx(-np.log(table["hr"]).mean())
    shares = {"survival_control": {"share": 0.5, "at": 8}, "survival_treatment": {"share": 0.5, "at": 12}}
    table |= {"s0": 0.5 ** (8 / table["m0"]), "s": 0.5 ** (12 / table["m"])}
    by_shares = {"survival_control": "s0", "survival_treatment": "s"}
    assert mean_effect({"type": "survival", **shares}, by_shares, events=50) == pytest.approx(found)
    with pytest.raises(SpecError, match=r"gives hazard_ratio = -.* which is impossible"):
        mean_effect({"type": "survival", **shares}, {"survival_treatment": "m"}, events=50)
    with pytest.raises(SpecError, match="give survival_treatment under"):
        mean_effect(survival, {"survival_treatment": "s"}, events=50)
    with pytest.raises(SpecError, match=r"gives p1 = .* which is impossible"):
        mean_effect(rates, {"risk_ratio": "large"})
    with pytest.raises(SpecError, match="needs the control arm's survival"):
        mean_effect({"type": "survival", "hazard_ratio": 0.7, "event_probability": 0.5}, {"median_treatment": "m"})
