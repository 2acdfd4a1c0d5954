import numpy as np
import pytest
from scipy import special, stats
from support import SPECS, codes, example, one_arm

import optdesign
from optdesign import SpecError

FIVE_FU = SPECS / "five-fu.csv"
CLEAN = "study,patients,rate\nMüller,20,0.85\nB,1200,0.25\nC,40,0.1\n"


@pytest.fixture
def read(tmp_path):
    def history(text, encoding="utf-8", **options):
        (path := tmp_path / "studies.csv").write_bytes(text.encode(encoding))
        return optdesign.historical(path, **options)

    return history


def test_the_twelve_studies_of_5_fu_give_the_published_variance():
    history = optdesign.historical(FIVE_FU)
    assert (round(history.observed_variance, 4), round(history.sampling_variance, 4)) == (0.0496, 0.0061)
    assert round(history.between_study_sd, 2) == 0.21
    beta = stats.beta(history.beta.a, history.beta.b)
    assert (beta.mean(), beta.std()) == pytest.approx((history.mean, history.between_study_sd))


def test_the_control_rate_is_not_offered_as_a_prior(cli):
    shown = cli("historical", FIVE_FU).out
    assert "a = 1.308, b = 2.728" in shown and "prior =" not in shown


def test_the_placebo_arms_of_rbest(read):
    """The data set AS of the R package RBesT."""
    arms = "n,responders\n107,23\n44,12\n51,19\n39,9\n139,39\n20,6\n78,9\n35,10\n"
    history = read(arms, design=one_arm(0.26, 0.4, 0.05, design={"n1": 28, "r1": 8, "n": 89, "r": 29}))
    model, chances = history.uncertain_spread, history.false_positive_rate
    assert (history.between_study_sd, chances.around_mean) == pytest.approx((0.035, 0.083), abs=0.0006)
    assert (round(model.predictive_sd, 3), round(chances.predictive, 2)) == (0.087, 0.16)
    assert model.sd_lower < history.between_study_sd < model.sd < model.sd_upper


@pytest.mark.parametrize("studies", [[(20, 0), (15, 0), (30, 1)], [(12, 2), (10, 8)]])
@pytest.mark.one_in(2)
def test_the_model_agrees_with_weighted_draws_from_its_prior(read, studies):
    rng, draws = np.random.default_rng(1), 1_000_000
    centre, spread = rng.normal(0, 2, draws), np.abs(rng.normal(size=draws))
    *rates, new = special.expit(centre + spread * rng.normal(size=(len(studies) + 1, draws)))
    weights = np.prod([p**y * (1 - p) ** (n - y) for (n, y), p in zip(studies, rates, strict=True)], axis=0)
    weights /= weights.sum()
    design = one_arm(0.3, 0.5, 0.05, "fixed", design={"n": 39, "r": 16})
    history = read("n,responders\n" + "".join(f"{n},{y}\n" for n, y in studies), design=design)
    model, mean = history.uncertain_spread, weights @ new
    assert (model.predictive_mean, model.predictive_sd) == pytest.approx(
        (mean, (weights @ (new - mean) ** 2) ** 0.5), 0.03
    )
    assert history.false_positive_rate.predictive == pytest.approx(weights @ special.bdtrc(16, 39, new), abs=0.005)
    below = [weights @ (spread < each) for each in (model.logit_sd_lower, model.logit_sd, model.logit_sd_upper)]
    below += [weights @ (new < each) for each in (model.predictive_lower, model.predictive_upper)]
    assert below == pytest.approx([0.025, 0.5, 0.975, 0.025, 0.975], abs=0.008)


def test_huge_studies_leave_only_the_uncertainty_of_a_normal_sample(read):
    logits = -1 + 0.01 * stats.norm.ppf((np.arange(10) + 0.5) / 10)
    model = read(
        "n,responders\n" + "".join(f"{10**9},{round(1e9 * p)}\n" for p in special.expit(logits))
    ).uncertain_spread
    # The priors are flat at this scale, so the sum of squares over the variance is chi-squared on 8 degrees of freedom.
    expected = np.sqrt(10 * logits.var() / stats.chi2.isf([0.025, 0.5, 0.975], 8))
    assert [model.logit_sd_lower, model.logit_sd, model.logit_sd_upper] == pytest.approx(expected, 0.01)
    slope = special.expit(-1) * special.expit(1)
    assert [model.sd_lower, model.sd, model.sd_upper] == pytest.approx(slope * expected, 0.01)


def test_the_false_positive_rate_is_a_beta_binomial_tail():
    design = one_arm(0.3, 0.5, 0.05, "fixed", design={"n": 39, "r": 16})
    history = optdesign.historical(FIVE_FU, design=design)
    size, chances = 0.3 * 0.7 / history.between_study_sd**2 - 1, history.false_positive_rate
    assert chances.planned == pytest.approx(stats.binom.sf(16, 39, 0.3))
    assert chances.around_p0 == pytest.approx(stats.betabinom.sf(16, 39, 0.3 * size, 0.7 * size))
    assert chances.around_mean == pytest.approx(stats.betabinom.sf(16, 39, history.beta.a, history.beta.b))


def test_a_spread_that_p0_cannot_have_is_named():
    history = optdesign.historical(FIVE_FU, design=one_arm(0.01, 0.3, 0.05, "fixed", design={"n": 20}))
    assert history.false_positive_rate.around_p0 is None
    assert "spread_too_wide" in codes(history)


def test_a_two_arm_design_is_refused():
    with pytest.raises(SpecError, match="one-arm"):
        optdesign.historical(FIVE_FU, design=example("two-rates"))


def test_the_variance_is_unbiased(read):
    rng = np.random.default_rng(1)
    sizes = rng.integers(3, 12, 5000)
    rows = "".join(f"{n},{x}\n" for n, x in zip(sizes, rng.binomial(sizes, rng.beta(3, 7, len(sizes))), strict=True))
    assert read(f"n,responders\n{rows}").between_study_sd == pytest.approx(stats.beta.std(3, 7), rel=0.05)


def test_a_negative_variance_is_reported_as_zero(read):
    history = read("n,responders\n20,4\n21,4\n19,4\n", design=one_arm(0.2, 0.4, 0.05, "fixed", design={"n": 35}))
    assert (history.between_study_sd, history.beta) == (0, None)
    assert "no_spread" in codes(history)
    assert history.false_positive_rate.around_p0 == history.false_positive_rate.planned


def test_rates_at_both_ends_have_no_beta(read):
    assert "no_beta" in codes(read("n,responders\n20,0\n20,20\n"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.one_in(3)
def test_each_encoding_gives_the_same_studies(read, encoding):
    assert read(CLEAN.replace("\n", "\r\n"), encoding).studies == read(CLEAN).studies


@pytest.mark.parametrize(
    "text",
    [
        "Study;Patients;Response Rate\nA;20;0,85\nB;1.200;0,25\nC;40;0,1",
        "sep=;\nSTUDY;N;RESPONDERS\rA;20;17\rB;1 200;300\rC;40;4\r",
        "Table 1: patients, by study\n\nGroup\t# of Patients\t% Objective Response\n"
        "A\t20\t85\n\nB\t1,200\t25\nC\t40\t10\n",
        ',,\n"Author, year", sample size , ORR\n"A, 1990",20.0,85%\n,,\nB,"1,200",25 %\nC,40,"10.0%"\n',
        "year,n,rate,\n1990,20,85,\n1991,1200,25,\n1992,40,10,\nTotal,1260,25.5,\nSource: a review\n",
        'No.,Patients (n),"Responders, n (%)"\n1,20,17 (85%)\n2,1200,300/1200\n3,40,4 (10.0)\n',
        "| trial | nPatients | responses | percent |\n|---|---|---|---|\n|A|20|17|85|\n|B|1200|300|25|\n|C|40|4|10|\n",
    ],
)
@pytest.mark.one_in(3)
def test_a_table_as_people_save_it_gives_the_same_figures(read, text):
    assert [(each.patients, each.rate) for each in read(text).studies] == [(20, 0.85), (1200, 0.25), (40, 0.1)]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "no header"),
        ("20,17\n40,4\n", "no header"),
        ("patients,no response\n20,17\n40,4\n", "no header"),
        ("n,rate\n20,0.5\n", "2 or more"),
        ("n,rate\n20,0,85\n40,0,1\n", "line 2: has more cells"),
        ("n,rate\n20,0.85\n40,10\n", "line 2: 0.85 .* could be 0.85% or 85%"),
        ("n,percent\n20,0.85\n40,0.1\n", "could be 0.85% or 85%"),
        ("n,response\n20,17\n40,4\n", "counts or percentages"),
        ("n,percent\n20,170\n40,4\n", "above 100%"),
        ("n,responders\n17,20\n40,4\n", "line 2: 20 responders are more"),
        ("n,responders\n20,0.85\n40,4\n", "not a whole number"),
        ("n,responders\n20,17/25\n40,4\n", "not out of"),
        ("n,rate\n20,NA\n40,\n30,-0.1\n", "(?s)line 2.*line 3.*line 4"),
        ("n,rate\n20\u00b2,0.5\n40,0.1\n", "not a number"),
        ("n;responders\n2.000;17\n40;4\n", "could be 2 or 2000"),
        ("n,rate\n1,1\n40,0.1\n", "too few"),
        ("enrolled,evaluable,responders\n22,20,17\n41,40,4\n", "Remove or rename"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(read, text, says):
    with pytest.raises(SpecError, match=says):
        read(text)


def test_rows_that_may_not_be_studies_are_named(read):
    assert "rows_skipped" in codes(read(CLEAN + "Total,1260,0.255\n"))
    assert "possible_total" in codes(read(CLEAN + ",1260,0.255\n"))
    assert "repeated_study" in codes(read(CLEAN + "C,40,0.1\n"))
