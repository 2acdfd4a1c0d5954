"""The page in Chromium, used as a person would. Each test ends with no console error and no request to elsewhere."""

import json
import tomllib
import zipfile

import pytest
from browser import CHROMIUM
from support import SPECS, example
from web_client import LONG_SEARCH, wait_until

import optdesign
from optdesign.web.server import serving

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no browser: install chromium to test the page")
P1 = '[name="endpoint.p1"]'


@pytest.fixture
def page(browser, served):
    browser.tab = browser.new_tab()
    browser.resize(1280, 720)
    browser.open(served.address)
    settle(browser)
    yield browser
    visit = browser.review(served.address)
    browser.close_tab()
    assert (visit.errors, visit.requests, visit.overflow) == ([], [], 0)


def settle(page, state="current"):
    page.wait_for(f"document.body.dataset.state === '{state}' && document.querySelector('#cancel').hidden")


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
    page.click("#tab-curves")
    settle(page)
    assert len([width for width in page.read("#curves img", "naturalWidth") if width]) == 6


def test_a_fault_stands_beside_its_field_and_outlives_a_reload_in_its_own_tab(page, served):
    page.resize(768, 1024)
    page.fill(P1, "30")
    page.open(served.address)  # at once, before the server has seen the edit
    settle(page, "faulty")
    assert page.read(P1, "value") == ["30"] and page.read(P1, "ariaInvalid") == ["true"]
    assert "For 30% write 0.3" in page.read(f".field:has({P1}) .fault")[0]
    assert all(page.read("#downloads button", "disabled"))
    page.new_tab()
    page.open(served.address)
    settle(page)
    assert page.read(P1, "value") == ["0.3"]
    page.close_tab()
    page.turn_to(page.tab)
    page.click("#tab-toml")
    (text,) = page.read("#text", "value")
    page.fill("#text", text.replace("p1 = 30 ", "p1 = 0.35 ").replace("Six reasons", "<b>Six</b>"))
    settle(page)
    assert page.read(P1, "value") == ["0.35"] and page.read("#title")[0].startswith("<b>Six</b>")


def test_a_long_search_shows_progress_and_can_be_cancelled_or_replaced(page, served, tmp_path):
    (tmp_path / "long.toml").write_text(LONG_SEARCH)
    page.upload("#file", tmp_path / "long.toml")
    page.wait_for("/s: ./.test(document.querySelector('#status-detail').textContent)")
    assert page.read("#status-words")[0].startswith("Searching: Size ")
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


def test_a_new_trial_gets_a_size_and_loses_nothing_that_is_typed(browser, tmp_path):
    page, timing = browser, '[name="design.timing"]'
    page.new_tab()
    page.resize(1366, 768)
    with serving() as own:
        page.open(own.address)
        page.wait_for("document.querySelector('#endpoints button')")
        page.click("#new summary")
        page.click('#endpoints [name="binary"]')
        settle(page, "faulty")
        assert page.read("#faults li") == ["Rate on treatment is needed."]
        page.fill('[name="endpoint.p0"]', "0.2")
        page.fill(P1, "0.3")
        settle(page)
        assert sizes(page) == [588]  # R's power.prop.test gives 293.2 in each arm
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
    page.fill(P1, "0.35")
    page.fill('[name="constraints.min_power"]', "90%")
    settle(page, "failed")
    spec = tomllib.loads(fetched(page, "#download-spec", tmp_path / "trial.toml").read_text())
    page.close_tab()
    assert (spec["endpoint"]["p1"], spec["constraints"]) == (0.35, {"min_power": "90%"})


def test_a_slider_moves_the_compromise_and_an_emptied_parameter_keeps_its_place(page):
    page.click("#designs tbody tr:nth-child(3) strong")
    settle(page)
    assert page.requests_to("/design") == 1
    page.click("#tab-losses")
    before = sizes(page)
    weights = dict(optdesign.compare(example("six-objectives")).weights)
    page.evaluate("document.querySelector('#sliders [name=pearson_index]').focus()")
    page.press("Home")
    settle(page)
    moved = optdesign.compare(example("six-objectives"), weights=weights | {"pearson_index": 0})
    assert before != sizes(page) == sizes_of(moved)
    revenue, order = '[name="parameters.annual_revenue"]', page.read("#controls input", "name")
    page.fill(revenue, "1")
    page.press("Backspace")
    settle(page, "faulty")
    assert (
        page.read("#controls input", "name") == order and "needs this" in page.read(f".field:has({revenue}) .fault")[0]
    )
    assert not any("_" in each or "[" in each for each in page.read("#faults li, .field > label"))
