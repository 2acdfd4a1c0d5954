"""Plain words for the form's choices, by key and then by value. Any other choice is shown by its name."""

SPENDING = {"obrien_fleming_spending": "O'Brien-Fleming spending", "pocock_spending": "Pocock spending"}
BOUNDARIES = {
    "optimal": "The best for the objective",
    "none": "No such stop",
    "obrien_fleming": "O'Brien-Fleming",
    "pocock": "Pocock",
    "haybittle_peto": "Haybittle-Peto",
    **SPENDING,
}
PRIORS = {
    "two_point": "It works as hoped, or not at all",
    "normal": "Normal: a mean and a standard deviation",
    "beta": "Beta: like counts of earlier patients",
    "interval": "A range that probably holds the effect",
    "mixture": "A mixture of several beliefs",
    "quantiles": "Quantiles, as an expert gives them",
    "draws": "A table of draws from a model",
}
# For the keys whose own words would mean little on a form, by the end of their path.
LABELS = {
    "wang_tsiatis": "Wang-Tsiatis",
    "hwang_shih_decani": "Hwang-Shih-DeCani spending",
    "efficacy.posterior": "Posterior probability",
    "futility.posterior": "Posterior probability",
    "futility.predictive": "Predictive probability",
    "survival_control.share": "Share with no event",
    "survival_treatment.share": "Share with no event",
    "survival_control.at": "At this time",
    "survival_treatment.at": "At this time",
}
# In place of the schema's description, for a key or for one of its values.
HELP = {
    "test.sides": "Two sides share the level, and only the favourable one is a success",
    "test.margin": "For non-inferiority, the largest loss that is acceptable: a difference for rates and means, "
    "otherwise a ratio. For equivalence it may be both limits, as in [-2, 3]",
    "enrolment.dropout": "The share who cannot be analysed. Survival in calendar time needs a share by a time",
    'design.family = "simon"': "The minimax design has the least “Maximum sample size”, and the optimal design the "
    "least “Expected sample size”. To compare them, add both under Objectives",
}
CHOICES = {
    "endpoint.type": {
        "binary": "Yes or no, such as response (binary)",
        "normal": "A measurement's mean (normal)",
        "survival": "Time to an event (survival)",
        "count": "Events per patient (count)",
        "ordinal": "Ordered categories (ordinal)",
        "ratio": "A ratio of geometric means",
        "crossover": "A measurement in a crossover",
        "repeated": "Repeated measurements",
        "formula": "An estimate with your own variance",
    },
    "test.sides": {"1": "one-sided", "2": "two-sided"},
    "test.method": {
        "pooled": "z test, pooled under the null",
        "unpooled": "z test, never pooled",
        "pooled_both": "z test, always pooled",
        "continuity": "z test with a continuity correction",
        "fisher": "Fisher's exact test",
        "barnard": "Barnard's exact test",
        "exact": "Exact binomial test, for one arm",
        "z": "z test, variance known",
        "t": "t test",
        "schoenfeld": "Log-rank test",
        "wald": "Wald test of the rate ratio",
        "posterior": "Posterior probability (Bayesian)",
    },
    "test.hypothesis": {"non_inferiority": "non-inferiority"},
    "test.adjustment": {"dunnett": "Dunnett", "bonferroni": "Bonferroni"},
    "endpoint.structure": {"exchangeable": "The same for all pairs", "ar1": "Falling with distance (AR1)"},
    "design.interval": {"wald": "Wald", "wilson": "Wilson", "exact": "Exact (Clopper-Pearson)"},
    "test.power_type": {
        "marginal": "The best treatment succeeds (marginal)",
        "disjunctive": "At least one succeeds (disjunctive)",
        "conjunctive": "All that work succeed (conjunctive)",
        "selection": "The best is selected and succeeds",
    },
    "design.family": {
        "fixed": "One analysis, at the end",
        "no_trial": "No trial",
        "simon": "Simon: one arm, with a stop for futility",
        "gehan": "Gehan: screen, then estimate a rate",
        "precision": "Estimate to a given precision",
        "selection": "Pick the winner, with no control",
        "two_stage": "One interim analysis",
        "group_sequential": "Several analyses (group sequential)",
        "adaptive": "Resized at the interim (adaptive)",
    },
    "design.efficacy": BOUNDARIES,
    "design.futility": BOUNDARIES,
    "prior.type": PRIORS,
    "analysis_prior.type": PRIORS,
}
