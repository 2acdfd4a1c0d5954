import html
import json
import re
import shutil
import tomllib

import pytest
from browser import CHROMIUM
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from support import SPECS, example, one_arm

import optdesign
from optdesign.formula.display import Equation
from optdesign.formula.parser import parse
from optdesign.views.markdown import literal
from optdesign.views.report.appendix import as_toml
from optdesign.views.report.phrases import without_advice
from optdesign.views.typeset import typeset

TITLE = "<script>alert(1)</script> *a* [b](c) $x$ {{ 7*7 }} ``` | &amp; " + "W" * 90
LABEL = "<b>|_net_-$y$</b>"
AWKWARD = {
    "title": TITLE,
    "endpoint": {"type": "normal", "delta": 0.5, "sd": 1},
    "test": {"alpha": 0.025},
    "objectives": {LABEL: {"maximise": "expect(400*success*(n < 1000) - n, alternative)"}},
}
SMALL = {"endpoint.p0": 0.1, "endpoint.p1": 0.5, "prior.b": 24}  # too few patients for the approximation
WARNED = "pearson_index"  # its design is the one that is too small
MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="no browser: install chromium to test the report's page")


@pytest.fixture(scope="module")
def reports():
    adaptive = one_arm(0.1, 0.4, 0.1, "adaptive", constraints={"min_power": 0.8, "max_n": 16})
    sources = {
        "awkward": AWKWARD,
        "adaptive": adaptive,
        "simon": example("simon"),
        "six": example("six-objectives", SMALL),
    }
    pages = {}

    def page(name):
        if name not in pages:
            report = optdesign.report(sources[name], objective=WARNED if name == "six" else None, runs=2000, full=True)
            pages[name] = report, report.to_html()
        return pages[name]

    return page


def words_of(page):
    return html.unescape(re.sub(r"<[^>]*>", "", page))


def rows_of(page):
    return [[words_of(cell) for cell in re.findall("<td.*?</td>", row)] for row in re.findall("<tr>.*?</tr>", page)]


def test_a_report_holds_every_part(reports):
    report, page = reports("simon")
    words, rows = words_of(page), rows_of(page)
    assert words.index("The decision") < words.index(" ".join(report.paragraph.split()))
    assert ["Patients", "up to 43", "35", "35", "47"] in rows  # clinfun's single-stage designs
    assert ["Maximum sample size", "up to 33"] in [row[:2] for row in rows]
    assert [row[0] for row in rows if row[:1] and row[0].startswith("up to")] == [
        f"up to {n}" for n in (33, 37, 38, 43)
    ]
    for part in ["2,000 virtual trials", "It is proved", "min_power = 0.8", f"optdesign {optdesign.__version__}"]:
        assert part in words
    plots = set(re.findall('role="img" aria-label="(.*?)"', page))
    assert {"Maximum sample size", "The front", "What follows the interim look"} <= plots
    ids = re.findall(r' id="(.*?)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([^")]+)', page)) <= set(ids)


@pytest.mark.slow
def test_every_warning_is_in_the_report(reports):
    report, page = reports("six")
    others = [each for result in report._data.comparison.results for each in result.warnings]
    assert report.result.warnings and others
    assert all(without_advice(each.message) in words_of(page) for each in [*report.result.warnings, *others])


def test_the_spec_in_a_report_gives_the_same_design(reports):
    report, page = reports("six")
    spec = tomllib.loads(words_of(re.search("<pre>(.*?)</pre>", page, re.DOTALL)[1]))
    assert optdesign.solve(spec, objective=WARNED).design == report.result.design


@given(st.text('a_ .="\\\n\x00\x1b\x7fé\u202e\U0001f600'), st.floats(allow_nan=False, allow_infinity=False))
def test_any_spec_is_written_as_toml_that_reads_back(text, value):
    spec = {"title": text, "objectives": {text: {"a": value, "constraints": {"rules": [text]}}}}
    assert tomllib.loads(as_toml(spec)) == spec


def test_the_users_text_stays_text_in_html(reports):
    _, page = reports("awkward")
    assert "<script" not in page and "<b>|" not in page
    assert TITLE in words_of(page) and f"{LABEL}, to maximise" in words_of(page)


def test_the_users_text_stays_text_in_markdown(reports):
    page = MARKDOWN.render(reports("awkward")[0].to_markdown())
    assert "<script" not in page and "<b>" not in page and "<a " not in page and "<em>" not in page
    assert words_of(re.search("<h1>(.*)</h1>", page)[1]) == TITLE
    assert f'<td style="text-align:left">{html.escape(LABEL)} (higher is better)</td>' in page
    assert tomllib.loads(words_of(re.search("<pre>(.*?)</pre>", page, re.DOTALL)[1]))["title"] == TITLE
    assert page.count('<img src="data:image/png') == 2


@given(st.text("ab1 .)-+=_*`#<>&;[](|~\\!:/", min_size=1))
def test_any_text_is_one_plain_paragraph_in_markdown(text):
    plain = " ".join(text.split())
    assert MARKDOWN.render(literal(text)) == (f"<p>{html.escape(plain)}</p>\n" if plain else "")


def test_a_formula_is_typeset():
    shown = typeset(Equation("a-b", parse("expect(x^2 - n*(n < 3), prior) / y")))
    assert words_of(shown) == "a-b = Eprior[x2 \N{MINUS SIGN} n · 1[n < 3]]y"
    assert "<sup>2</sup>" in shown and 'class="fraction"' in shown


def test_a_saved_result_is_reported_with_no_new_search(cli, tmp_path):
    saved = optdesign.solve(example("precision")).to_dict()
    saved["design"]["n"] += 7
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    ran = cli("report", tmp_path / "saved.json", "-o", tmp_path / "report.md", "--json", "--runs", 100)
    assert f"will enrol {saved['design']['n']} patients" in ran.json["paragraph"]
    assert "no longer hold" in (tmp_path / "report.md").read_text()


@pytest.mark.parametrize("link", [None, "symlink_to", "hardlink_to"])
def test_a_report_never_overwrites_its_input(cli, tmp_path, link):
    output = tmp_path / "trial.md"
    spec = tmp_path / "trial.toml" if link else output
    shutil.copy(SPECS / "precision.toml", spec)
    if link:
        getattr(output, link)(spec)
    ran = cli("report", spec, "-o", output)
    assert ran.status == 2 and "its own input" in ran.err
    with pytest.raises(optdesign.SpecError, match="its own input"):
        optdesign.report(spec, runs=100).save(output)
    assert spec.read_bytes() == (SPECS / "precision.toml").read_bytes()


def test_with_no_feasible_design_an_earlier_report_is_kept(cli, tmp_path):
    (output := tmp_path / "report.html").write_text("earlier")
    ran = cli("report", SPECS / "simon.toml", "-o", output, "--set", "constraints.max_n=20")
    assert ran.status == 3 and "33" in ran.out
    assert output.read_text() == "earlier"


def test_another_format_is_refused(cli, tmp_path):
    ran = cli("report", SPECS / "simon.toml", "-o", tmp_path / "report.pdf")
    assert ran.status == 2 and ".html" in ran.err


@needs_browser
@pytest.mark.parametrize("name", ["simon", "six", "adaptive", "awkward"])
def test_the_page_is_clean_in_a_browser(reports, browser, tmp_path, name):
    (path := tmp_path / "report.html").write_text(reports(name)[1])
    for width in (380, 1280):
        visit = browser.visit(path, width)
        assert (visit.errors, visit.requests, visit.overflow) == ([], [], 0)
        assert browser.evaluate("document.querySelector('svg').getBoundingClientRect().width") > 300


@needs_browser
@pytest.mark.parametrize(
    ("fault", "found"),
    [
        ("<p>No fault</p>", [False, False, False]),
        ("<script>console.error('fault')</script>", [True, False, False]),
        ("<script>missing()</script>", [True, False, False]),
        ('<svg><path d="M nowhere"/></svg>', [True, False, False]),
        ('<link rel="stylesheet" href="beside.css">', [False, True, False]),
        ('<div style="width: 1300px; height: 1px"></div>', [False, False, True]),
    ],
)
def test_each_check_of_the_browser_can_fail(browser, tmp_path, fault, found):
    (tmp_path / "beside.css").write_text("")
    (path := tmp_path / "faulty.html").write_text(f"<!DOCTYPE html>{fault}")
    for width in (380, 1280):
        visit = browser.visit(path, width)
        assert [bool(visit.errors), bool(visit.requests), visit.overflow > 0] == found
