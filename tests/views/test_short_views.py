"""The short report, in Word too, and the answers that fit one screen."""

import io
import re
import shutil
import subprocess

import docx
import pytest
from protocol_cases import CASES, LOOKS, MEANS, result_of, trial
from support import SPECS, example

import optdesign
from optdesign.views.brief_view import brief_comparison
from optdesign.views.display import blocks_of
from optdesign.views.terminal import as_text

AWKWARD = '<w:p> &amp; { PAGE } *a* "b" é'
SCREEN = 24, 80
FIVE_LOOKS = CASES["calendar"] | {
    "design": LOOKS | {"looks": 5, "futility": "pocock_spending", "n": 520, "events": 320}
}


def opened(report):
    return docx.Document(io.BytesIO(report.to_docx()))


def styled(file, style):
    return [each.text for each in file.paragraphs if each.style.name == style]


def fits(text):
    lines = text.splitlines()
    return len(lines) <= SCREEN[0] and max(map(len, lines)) <= SCREEN[1]


def test_word_has_real_headings_tables_captions_and_figures_and_keeps_text_as_text():
    spec = trial(MEANS | {"name": AWKWARD}, title=f"{AWKWARD}\x00\uffff")
    file = opened(report := optdesign.report(spec, runs=200))
    assert styled(file, "Title")[0].startswith(AWKWARD)
    paragraphs = report.paragraph.replace(" -5", " \u22125").split("\n\n")
    assert len(paragraphs) == 4 and set(paragraphs) <= set(styled(file, "Normal"))
    assert styled(file, "Heading 1")[:2] == ["1. The decision", "2. Sample size, for the protocol"]
    rows = [[cell.text for cell in row.cells] for table in file.tables for row in table.rows]
    assert ["Primary endpoint", f"{AWKWARD} (mmHg)"] in rows and ["Difference in means", "\u22125 mmHg"] in rows
    fields = file.element.xpath("//w:fldSimple/@w:instr")
    assert [field.split()[1] for field in fields] == ["Table", "Table", "Table", "Figure", "Table"]
    assert len(file.inline_shapes) == 1


@pytest.mark.slow
def test_the_short_report_has_every_bound_and_the_full_one_does_not_repeat_them():
    result = optdesign.evaluate(FIVE_LOOKS)
    for full in (False, True):
        file = opened(optdesign.report(result, runs=200, full=full))
        cells = [cell.text for table in file.tables for row in table.rows for cell in row.cells]
        assert [cells.count(row.rule.replace("-", "\u2212")) for row in result.boundaries] == [1] * 9


def test_only_a_full_report_has_the_appendix(cli, tmp_path):
    for flags in ([], ["--full"]):
        assert cli("report", SPECS / "precision.toml", "-o", tmp_path / "r.docx", "--runs", 100, *flags).status == 0
        file = docx.Document(tmp_path / "r.docx")
        assert any("Appendix" in each for each in styled(file, "Heading 1")) == bool(flags)
        assert bool(styled(file, "Code")) == bool(styled(file, "Formula")) == bool(flags)


@pytest.mark.skipif(shutil.which("soffice") is None, reason="no LibreOffice: install it to count the pages")
@pytest.mark.parametrize("spec", [example("ethics"), FIVE_LOOKS], ids=["the longest model", "five looks"])
@pytest.mark.slow
def test_a_report_on_one_objective_prints_on_three_pages(tmp_path, spec):
    optdesign.report(spec, runs=200).save(tmp_path / "report.docx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", "report.docx"], cwd=tmp_path, check=True)
    assert 1 <= len(re.findall(rb"/Type ?/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 3


@pytest.mark.parametrize("name", CASES)
def test_an_answer_fits_one_screen_with_its_rule_and_its_warnings(name):
    result = result_of(name)
    text = as_text(blocks_of(result, brief=True))
    assert fits(text), text
    assert all(each in " ".join(text.split()) for each in [result.rule, *(one.message for one in result.warnings)])
    for analysis in getattr(result.design, "analyses", ()):
        assert f"{analysis.efficacy_bound:.4f}" in text


def test_the_rest_is_one_flag_away(cli):
    assert "Given the interim result" not in cli("solve", SPECS / "simon.toml").out
    assert "Given the interim result" in cli("solve", SPECS / "simon.toml", "--full").out


def test_the_demo_fits_one_screen_has_no_warning_and_gains_under_every_aim():
    comparison = optdesign.compare(example("six-objectives"))
    assert fits(text := as_text(blocks_of(comparison, brief=True))) and "Warning" not in text
    assert all(each.objective.gain > 0 and not each.warnings for each in comparison.results)
    ethics, *_, smallest = (each.design.n for each in comparison.results)
    assert re.search(rf"global_ethics .* {ethics / smallest - 1:.1%}\n", text)


def test_a_search_for_five_dated_looks_fits_one_screen():
    needs = {"title": "Five looks", "constraints": {"min_power": 0.7, "max_duration": 480}}
    aim = {"objectives": {"expected_sample_size": {}}}
    text = as_text(blocks_of(optdesign.solve(FIVE_LOOKS | needs | aim), brief=True))
    assert fits(text) and "Minimises" in text, text


def test_a_report_shows_a_constraint_from_python_as_it_was_written():
    cost = optdesign.expect(optdesign.Parameter("price", default=3.0) * optdesign.outcome.n, "null")
    file = opened(optdesign.report(example("two-means"), constraints=[cost <= 5000], runs=100, full=True))
    text = " ".join(each.text for each in file.paragraphs)
    assert "expect(n * price, null) <= 5000" in text
    assert "quantity_1" not in text and "repeats the search" not in text


def test_a_warning_names_a_key_only_in_its_remedy():
    result = optdesign.solve(example("six-objectives"), objective="npv", settings={"constraints.max_n": 200})
    finding, remedy = next(each.message for each in result.warnings if each.code == "max_n_binds").split(". ")
    assert "200" in finding and "_" not in finding and "max_n" in remedy


def test_a_negative_bound_cannot_lose_its_sign_at_the_end_of_a_line():
    report = optdesign.report(FIVE_LOOKS, runs=100)
    bound = re.search(r"below -(\d\.\d+)", report.paragraph)[1]
    for text in (" ".join(styled(opened(report), "Normal")), report.to_html()):
        assert f"below \u2212{bound}" in text and f"below -{bound}" not in text


def test_searched_bounds_are_shown_against_the_conventional_ones():
    design = {"family": "group_sequential", "looks": 2, "efficacy": "optimal"}
    aim = {"objectives": {"expected_sample_size": {"under": "alternative"}}}
    result = optdesign.solve(trial(MEANS, design=design, constraints={"min_power": 0.9}, **aim))
    assert fits(text := as_text(blocks_of(result, brief=True)))
    cells = [cell.text for table in opened(optdesign.report(result, runs=100)).tables for cell in table._cells]
    for each, title in zip(result.conventions, ["O'Brien-Fleming", "Pocock", "Single stage"], strict=True):
        assert f"{title} gives {each.value:.6g}" in " ".join(text.split()) and title in cells


def test_a_compromise_that_loses_more_than_an_own_design_says_why():
    def words(**weights):
        comparison = optdesign.compare(SPECS / "weighing.toml", weights=weights or None)
        return " ".join(as_text(brief_comparison(comparison)).split())

    assert "its worst loss is not the smallest here" in words()
    assert "not the smallest" not in words(payer=1)
