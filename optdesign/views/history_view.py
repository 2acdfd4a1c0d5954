"""The spread of a rate between earlier studies."""

from optdesign.results.history import ControlPrior, HistoricalRates
from optdesign.views.document import Block, Code, Facts, Heading, Paragraph, TableBlock
from optdesign.views.result_view import figure, warning_blocks
from optdesign.words import number


def history_blocks(history: HistoricalRates) -> list[Block]:
    rates, patients = [study.rate for study in history.studies], sum(study.patients for study in history.studies)
    variances = (
        f"{number(history.observed_variance, 3)} seen, less {number(history.sampling_variance, 3)} from sampling"
    )
    facts = [
        ("Mean rate", f"{number(history.mean)} (of all patients pooled, {number(history.pooled_rate)})"),
        ("Range", f"{min(rates):.4g} to {max(rates):.4g}"),
        (
            "Between-study sd",
            f"{number(history.between_study_sd)} (variance {variances})",
        ),
    ]
    if history.beta:
        facts.append(("Matching beta", f"a = {history.beta.a:.4g}, b = {history.beta.b:.4g}"))
    blocks: list[Block] = [Heading(f"{len(rates):,} studies, {patients:,} patients"), Facts(facts)]
    if model := history.uncertain_spread:
        spread = f"{number(model.sd, 2)} (95% interval {number(model.sd_lower, 2)} to {number(model.sd_upper, 2)})"
        new_rate = (
            f"{number(model.predictive_mean, 3)} with sd {number(model.predictive_sd, 2)} (95% interval "
            f"{number(model.predictive_lower, 3)} to {number(model.predictive_upper, 3)})"
        )
        blocks += [
            Heading("Allowing for the uncertain spread, by a logit-normal model"),
            Facts([("Between-study sd", spread), ("A new study's rate", new_rate)]),
        ]
    blocks.append(Paragraph("These describe the control rate. They are no [prior], which describes the treatment."))
    if prior := history.control_prior:
        blocks += _prior_blocks(prior)
    if chances := history.false_positive_rate:
        rows = [
            [f"exactly p0 = {chances.p0:g}, as planned", figure(chances.planned)],
            [f"varying this much around p0 = {chances.p0:g}", figure(chances.around_p0)],
            [f"varying this much around the mean of {history.mean:.4g}", figure(chances.around_mean)],
        ]
        if model:
            rows += [
                ["as uncertain as a new study's, around p0", figure(chances.predictive_around_p0)],
                [f"a new study's, around {model.predictive_mean:.3g}", figure(chances.predictive)],
            ]
        header = [
            f"{'At the margin' if chances.margin else 'With no effect'}, and a rate that is",
            "false-positive rate",
        ]
        blocks += [Heading("The design"), Paragraph(chances.rule), TableBlock(header, rows)]
    return blocks + warning_blocks(history.warnings)


def _prior_blocks(prior: ControlPrior) -> list[Block]:
    row = '  {{ weight = {weight:.12g}, distribution = "beta", a = {a:g}, b = {b:g} }},\n'
    rows = "".join(row.format(**each) for each in prior.p0["components"])
    vague = f"with a vague component of weight {prior.robust:g}" if prior.robust else "with no vague component"
    return [
        Heading("To borrow these controls"),
        Paragraph(
            f"This is a new study's rate, {vague}. It is worth about {prior.patients:,.0f} patients. Add it to a spec "
            'with method = "posterior" under [test].'
        ),
        Code(f'[analysis_prior.inputs.p0]\ndistribution = "mixture"\ncomponents = [\n{rows}]', "toml"),
    ]
