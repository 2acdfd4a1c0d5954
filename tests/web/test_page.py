"""The page in Chromium, used as a person would. Each test ends with no console error and no request to elsewhere."""

import json
import re
import tomllib
import zipfile
from base64 import b64decode

import pytest
from browser import CHROMIUM
from support import SPECS, example
from web_client import LONG_SEARCH, wait_until

import optdesign
from optdesign.web.server import serving

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no browser: install chromium to test the page")
P1, REVENUE = '[name="endpoint.p1"]', '[name="parameters.annual_revenue"]'
SMALL = """title = "Two reasons"

[endpoint]
type = "binary"
p0 = 0.2
p1 = 0.4  # as hoped

[test]
alpha = 0.025

[prior]
type = "two_point"
p_effective = 0.5

[constraints]
min_power = 0.6
max_n = 400

[objectives.npv]
[objectives.expected_sample_size]

[parameters]
annual_revenue = 60
accrual_rate = 400
fixed_cost = 5
cost_per_patient = 0.1
discount_rate = 0.1
years_to_launch = 2
patent_years = 12
"""


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    (file := tmp_path_factory.mktemp("spec") / "small.toml").write_text(SMALL)
    return file


@pytest.fixture(scope="module")
def served(spec):
    with serving(spec) as started:
        yield started


@pytest.fixture(scope="module")
def tab(browser, served):
    opened = browser.new_tab()
    browser.reduce_motion()
    browser.open(served.address)
    return opened


@pytest.fixture
def page(browser, tab, served, spec):
    """To load the page takes longer than most tests, so each only opens the small spec again."""
    browser.turn_to(tab)
    browser.forget_events()
    browser.resize(1366, 768)
    browser.evaluate("""{
        for (const each of document.querySelectorAll('#pinned:not([hidden]) button, #tab-form')) each.click();
        document.querySelector('#tab-losses').click();
    }""")
    browser.upload("#file", spec)
    browser.wait_for("!document.querySelector('#file').value")  # it is emptied once the spec is open
    settle(browser)
    yield browser
    visit = browser.review(served.address)
    assert (visit.errors, visit.requests, visit.overflow) == ([], [], 0)


def settle(page, state="current"):
    page.wait_for(f"document.body.dataset.state === '{state}' && document.querySelector('#cancel').hidden")


def retype(page, selector, text):
    """Empties the field first, and goes at a person's speed."""
    page.click(selector)
    page.evaluate("document.activeElement.select()")
    page.press("Backspace")
    page.type(text)


def shown_keys(page, selector):
    return re.findall(r"\w+_\w+|\[[a-z]+\]", " ".join(page.read(selector)))


def open_example(page, name):
    page.click("#open summary")
    page.click(f'#examples details:has([name="{name}"]) summary')
    page.click(f'#examples [name="{name}"]')


def sizes(page):
    return [int(each.replace(",", "")) for each in page.read("#designs .size")]


def sizes_of(comparison):
    return [each.design.n_max for each in (*comparison.results, comparison.compromise)]


def fetched(page, selector, file):
    page.download_to(file.parent)
    page.click("#download summary")
    page.click(selector)
    wait_until(file.exists)
    return file


def test_an_edit_moves_the_answer_and_its_spec_gives_the_same_on_the_command_line(page, cli, tmp_path):
    open_example(page, "six-objectives")
    settle(page)
    before = sizes(page)
    page.click("#designs tbody tr:nth-child(6) .pin")  # the smallest trial with 80% power
    page.wait_for("document.querySelector('#pinned p')")
    page.fill(P1, "0.25")
    assert page.read("#comparison", "inert") == [True] and page.read("#outdated", "hidden") == [False]
    settle(page)
    assert (before[5], sizes(page)[5]) == (588, 2188)  # R's power.prop.test gives 293.2 and 1093.7 in each arm
    spec = fetched(page, "#download-spec", tmp_path / "six-objectives.toml")
    assert spec.read_text() == (SPECS / spec.name).read_text().replace("p1 = 0.3 ", "p1 = 0.25 ")
    printed = cli("compare", spec, "--json").json
    assert sizes(page) == [each["design"]["n"] for each in (*printed["results"], printed["compromise"])]
    page.wait_for("document.querySelector('#pinned table')")
    power = optdesign.evaluate(example(spec.stem, {"endpoint.p1": 0.25, "design.n": 588})).characteristics.power
    assert f"{power:.4f}" in page.read("#pinned tbody tr")[1] and "+1,600" in page.read("#designs .moved")


def test_a_fault_stands_beside_its_field_and_outlives_a_reload_in_its_own_tab(page, tab, served):
    page.resize(768, 1024)
    retype(page, P1, "30")
    page.open(served.address)  # at once, before the server has seen the edit
    settle(page, "faulty")
    assert page.read(P1, "value") == ["30"] and page.read(P1, "ariaInvalid") == ["true"]
    assert "For 30% write 0.3" in page.read(f".field:has({P1}) .fault")[0]
    assert all(page.read("#downloads button", "disabled"))
    page.new_tab()
    page.open(served.address)
    settle(page)
    assert page.read(P1, "value") == ["0.4"]
    page.close_tab()
    page.turn_to(tab)
    page.click("#tab-toml")
    (text,) = page.read("#text", "value")
    page.fill("#text", text.replace("p1 = 30 ", "p1 = 0.35 ").replace("Two", "<b>Two</b>"))
    settle(page)
    assert page.read(P1, "value") == ["0.35"] and page.read("#title")[0].startswith("<b>Two</b>")


def test_a_long_search_shows_progress_and_can_be_cancelled_or_replaced(page, served, tmp_path):
    (tmp_path / "long.toml").write_text(LONG_SEARCH)
    page.resize(768, 1024)
    page.upload("#file", tmp_path / "long.toml")
    page.wait_for("/s: ./.test(document.querySelector('#status-detail').textContent)")
    assert page.read("#status-words")[0].startswith("Searching: Size ")
    assert page.read("#status", "scrollWidth") == page.read("#status", "clientWidth")
    page.click("#cancel")
    settle(page, "cancelled")
    wait_until(lambda: not served.searches.running)
    assert page.read("#outdated", "hidden") == [False]
    page.press("Enter")  # the focus has gone to Search again
    wait_until(lambda: served.searches.running)
    open_example(page, "own-formula")
    settle(page)
    assert sizes(page) == [502] and "E" in page.read(".formula [role=math]")[0]
    wait_until(lambda: not served.searches.running)


def test_by_keyboard_a_design_is_picked_and_its_report_downloaded(page, tmp_path):
    def tab_to(selector):
        for _ in range(200):
            page.press("Tab")
            if page.evaluate(f"document.activeElement.matches({json.dumps(selector)})"):
                return
        pytest.fail(f"The Tab key never reaches {selector}")

    open_example(page, "simon")
    settle(page)
    tab_to(P1)
    page.press("ArrowUp")
    settle(page)
    comparison = optdesign.compare(example("simon", {"endpoint.p1": 0.41}))
    assert page.read(P1, "value") == ["0.41"] and sizes(page) == sizes_of(comparison)
    tab_to("[name=picked]")
    page.press("ArrowDown")
    settle(page)
    result = comparison.results[1]
    assert str(result.rule) in page.read("#design")[0] and page.read("#design img")
    assert page.read("#design h3")[0] == f"The minimax Simon two-stage design, n at most {result.design.n_max}"
    (paragraph,) = page.read("#design blockquote")
    stem = f"simon-minimax-n{result.design.n_max}"
    page.download_to(tmp_path)
    for kind in ("report.html", "report.docx"):  # the second does not wait for the first
        page.click("#download summary")
        page.click(f'[name="{kind}"]')
    saved = fetched(page, '[name="result.json"]', tmp_path / f"{stem}-result.json")
    assert optdesign.evaluate(saved).design == result.design
    wait_until(lambda: all((tmp_path / f"{stem}-report.{end}").exists() for end in ("html", "docx")))
    report = (tmp_path / f"{stem}-report.html").read_text(encoding="utf-8")
    assert report.startswith("<!DOCTYPE html>") and paragraph[:60] in report
    with zipfile.ZipFile(tmp_path / f"{stem}-report.docx") as word:
        assert paragraph[:60] in word.read("word/document.xml").decode()


def test_a_new_trial_gets_a_size_and_loses_nothing_that_is_typed(browser, spec, tmp_path):
    page, timing = browser, '[name="design.timing"]'
    page.new_tab()
    page.reduce_motion()
    page.resize(1366, 768)
    with serving(spec) as own:
        page.open(own.address)
        page.wait_for("document.querySelector('#endpoints button')")
        page.click("#new summary")
        page.click('#endpoints [name="binary"]')
        settle(page, "faulty")
        assert page.read("#faults li") == ["“Rate on treatment” is needed."]
        retype(page, '[name="endpoint.p0"]', ".2")
        retype(page, P1, ".3")
        settle(page)
        assert sizes(page) == [588]  # R's power.prop.test gives 293.2 in each arm
        assert "prior" not in page.read("#design blockquote")[0]
        assert page.read('[name="test.method"]', "selectedOptions[0].text") == [
            "z test, pooled under the null (default)"
        ]
        page.click("#tab-costs")  # it has no plots to wait for
        page.click("#tab-toml")
        looks = '[design]\nfamily = "group_sequential"\nlooks = 2\nefficacy = "pocock"\ntiming = [0.5, 1]  # halfway\n'
        page.fill("#text", page.read("#text", "value")[0] + looks)
        settle(page)
        page.click("#tab-form")
        page.fill(timing, "0")
        page.press("Backspace")
        page.wait_for("document.querySelector('#text').value.includes('# timing')")
        page.type("0.4, 1")
        settle(page)
        assert "timing = [0.4, 1]  # halfway" in page.read("#text", "value")[0]
        sound = page.read("#text", "value")[0]
        for text, words in [
            (sound + "futility = {}", "Futility boundary: needs exactly one of “Hwang-Shih-DeCani spending”, "),
            (sound + 'futility = "0.5x"', 'Futility boundary: "0.5x" is not a list of numbers with commas between.'),
            (sound + "[enrolment]\nrate = [{ rate = 5 }]", "Enrolment rate: Period 1 needs “Start”."),
            (sound + "[enrolment]\nrate = [{ from = 0, rate = -5 }]", "Enrolment rate: “Rate” = -5 must be 0 or more."),
            (sound + "[enrolment]\nfollow_up = 5", "needs “Enrolment rate” or “Length of enrolment”"),
        ]:
            page.click("#tab-toml")
            page.fill("#text", text)
            page.click("#tab-form")
            settle(page, "faulty")
            assert words in page.read("#faults li")[0]
        assert page.read('[name="enrolment.rate"]', "checkVisibility()") == [True]  # a fault has named it
    retype(page, P1, "0.35")
    retype(page, '[name="constraints.min_power"]', "90%")
    settle(page, "failed")
    saved = tomllib.loads(fetched(page, "#download-spec", tmp_path / "trial.toml").read_text())
    page.close_tab()
    assert (saved["endpoint"]["p1"], saved["constraints"]) == (0.35, {"min_power": "90%"})


def test_a_slider_moves_the_compromise_which_reopens_as_itself(page, spec, tmp_path):
    before = sizes(page)
    weights = dict(optdesign.compare(spec).weights)
    page.evaluate("document.querySelector('#sliders [name=expected_sample_size]').focus()")
    page.press("Home", "ArrowRight")
    settle(page)
    moved = optdesign.compare(spec, weights=weights | {"expected_sample_size": 0.01})
    assert before != sizes(page) == sizes_of(moved)
    lost = [each.removeprefix("loses ") for each in page.read("#sliders small")]
    assert page.read("#losses .table:first-child tr:last-child .number")[-2:] == lost
    assert page.read("#designs th[scope=col]")[-1] == "worst loss" and lost[1] in page.read("#designs tr")[-1]
    page.click("#designs tbody tr:last-child strong")
    settle(page)
    assert page.requests_to("/design") == 1 and not shown_keys(page, "#design")
    assert f"{lost[1]} under Expected sample size" in page.read("#design")[0]
    n = moved.compromise.design.n_max
    page.click("#tab-losses")
    saved = fetched(page, '[name="result.json"]', tmp_path / f"small-compromise-n{n}-result.json")
    sliders = page.read("#sliders output")
    page.click("#unweigh")
    settle(page)
    page.upload("#file", saved)
    page.wait_for("!document.querySelector('#file').value")
    settle(page)
    assert sizes(page) == sizes_of(moved) and page.read("#sliders output") == sliders
    assert page.read("#designs :checked", "value") == ["(compromise)"]


def test_each_panel_has_titles_and_units_and_no_key(page):
    def plots(name):
        page.click(f"#tab-{name}")
        settle(page)
        return [b64decode(each.partition(",")[2]).decode() for each in page.read(f"#{name} img", "src")]

    assert page.read("#designs .unit") == ["currency units", "patients"]
    assert "Expected sample size (patients)" in page.read("#losses th") and not shown_keys(page, "#comparison")
    assert "optimal for n" not in page.read("#designs")[0]
    money, size = plots("curves")
    assert "Currency units" in money and "Expected sample size" in size
    (front,) = plots("front")
    assert "The compromise" in front and "patients; lower is better" in front
    assert "no other beats" in page.read("#front")[0] and not shown_keys(page, "#front")
    plots("costs")
    assert re.search(r"power of at least 60% binds.* lower by \d+ patients", page.read("#costs")[0])
    page.click("#tab-losses")
    page.click("#designs .pin")
    page.wait_for("document.querySelector('#pinned p')")
    retype(page, REVENUE, "20")
    settle(page)
    page.wait_for("document.querySelector('#pinned').textContent.includes('from 60 to 20.')")
    profit, size = (each.split("\t") for each in page.read("#pinned tbody tr")[-2:])
    assert profit[0] == "Expected net present value (currency units)" and float(profit[2]) < float(profit[1]) / 3
    assert (size[0], size[-1]) == ("Expected sample size (patients)", "same")


def test_the_form_is_in_words_and_keeps_what_is_typed(page):
    def text():
        page.wait_for("!document.querySelector('#text').readOnly")
        return page.read("#text", "value")[0]

    assert not shown_keys(page, "#controls") and page.read('[name="design.family"] [value*=simon]', "text") == [
        "Simon: one arm, with a stop for futility"
    ]
    labels = page.read(".table-of-spec > .body > .field > label", "textContent")
    assert len(labels) == len(set(labels)) and labels.count("Power") == 1
    page.click('[aria-label="Remove: Prior"]')
    assert "prior" not in text()
    order = page.read("#controls input", "name")
    retype(page, REVENUE, "")
    settle(page, "faulty")
    assert page.read("#controls input", "name") == order and not shown_keys(page, "#faults")
    assert "needs this" in page.read(f".field:has({REVENUE}) .fault")[0]
    page.type("70")
    page.click(f'.field:has({REVENUE}) [aria-label^="Give a range"]')
    page.wait_for("[...document.querySelectorAll('input')].some(each => each.name.endsWith('revenue.max'))")
    assert tomllib.loads(text())["parameters"]["annual_revenue"] == {"min": 70, "max": 70}
    page.click("#undo")
    retype(page, P1, "0.45")
    assert "p1 = 0.45  # as hoped" in text()
    page.click('[aria-label^="Add a formula"]')
    page.wait_for("document.querySelector('.names')")
    page.click(".names summary")
    assert all(name in page.read(".names")[0] for name in ("n_control", "alternative", "annual_revenue"))
    retype(page, '[name="name of my_aim"]', "Payer")
    page.press("Enter")
    page.wait_for("document.querySelector('#sliders [name=payer]')")
    page.click(".adder:not([hidden]) summary")
    page.click('.adder [name="health_per_cost"]')
    settle(page, "faulty")
    needed = page.read(".field:has([aria-invalid]) > label")
    assert sorted(needed) == ["Health lost to side effects, per patient", "Population with the disease (people)"]
