"""Finding plugins, surviving broken ones, and objectives given from Python."""

import ast
import pickle
from importlib import metadata
from statistics import NormalDist

import pytest
import sympy
from support import ROOT, SPECS, example

import optdesign
from optdesign import Objective, Parameter, SpecError, expect, named, outcome, where
from optdesign_plugins.liu import npv
from optdesign_plugins.voi import voi

HEAD = "from optdesign import *\n"
GAIN = 'Objective("gain", maximise=expect(2000 * outcome.success - outcome.n, "alternative"))'
GOOD = f"{HEAD}@hookimpl\ndef optdesign_objectives():\n    return [{GAIN}]\n"
BROKEN = {
    "import": ("import a_missing_module\n" + GOOD, "at line 1 of .*ModuleNotFoundError"),
    "syntax": (GOOD + "def (", "SyntaxError.*line 5"),
    "exit": ("raise SystemExit(1)\n", "SystemExit"),
    "misspelt": (GOOD.replace("_objectives", "_objective"), "not a hook. Did you mean optdesign_objectives"),
    "unmarked": (GOOD.replace("@hookimpl\n", ""), "Put @hookimpl above it"),
    "empty": ("", "has no hook"),
    "arguments": (GOOD.replace("objectives()", "objectives(spec)"), "takes no arguments"),
    "bare": (GOOD.replace(f"[{GAIN}]", GAIN), "returned one Objective.*Put it in brackets"),
    "nothing": (GOOD.replace("return ", ""), "returned nothing"),
    "items": (GOOD.replace(GAIN, "'gain'"), "a str in it"),
    "raises": (GOOD.replace("2000", "(1 / 0)"), "at line 4 of .*ZeroDivisionError"),
    "longer comparison": (GOOD.replace("2000", "(2 * outcome.effect > 1)"), r"write where\(2\*effect > 1\)"),
    "comparison of a function": (GOOD.replace("2000", "(abs(outcome.effect) > 1)"), r"write where\(test\)"),
    "comparison": (GOOD.replace("2000", "(outcome.effect > 0)"), r"write where\(effect > 0\)"),
}
MEANS = {"endpoint": {"type": "normal", "delta": 0.3, "sd": 1}, "test": {"alpha": 0.025}}
NEEDS_GAIN = MEANS | {"objectives": {"gain": {}}}


def power(n):
    return NormalDist().cdf(0.3 * (n / 4) ** 0.5 - NormalDist().inv_cdf(0.975))


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a package out as pip would, where the entry-point search finds it."""

    def lay_out(package, code):
        module = f"{package}_{tmp_path.name}".replace("-", "_")
        info = tmp_path / package / f"{package.replace('-', '_')}-1.2.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[optdesign]\nplugin = {module}\n")
        (info.parent / f"{module}.py").write_text(code)
        monkeypatch.syspath_prepend(info.parent)

    return lay_out


@pytest.mark.parametrize("kind", BROKEN)
def test_a_broken_package_warns_and_fails_only_a_spec_that_needs_it(kind, install, cli):
    code, message = BROKEN[kind]
    install("bad-package", code)
    (warning,) = optdesign.solve(example("two-means")).warnings
    assert warning.code == "plugin_broken" and "bad-package 1.2" in warning.message
    with pytest.raises(SpecError, match=f"gain is not a registered.*bad-package 1.2.*{message}"):
        optdesign.load(NEEDS_GAIN)
    with pytest.raises(SpecError, match=message):
        optdesign.check_plugin("bad-package")
    listing = cli("objectives")
    assert listing.status == 0 and "npv" in listing.out and "bad-package" in listing.err


def test_a_good_package_works_beside_a_broken_one_and_is_recorded(install):
    install("a-bad-package", BROKEN["import"][0])
    install("good-package", GOOD)
    result = optdesign.solve(NEEDS_GAIN)
    assert result.design.n == max(range(2, 2000, 2), key=lambda n: 2000 * power(n) - n)
    assert result.to_dict()["plugins"] == [{"objective": "gain", "name": "good-package", "version": "1.2"}]


def test_two_packages_with_one_name_are_an_error_that_names_both(install):
    install("first", GOOD)
    install("second", GOOD.replace("2000", "10").replace('"gain"', '"Gain"'))
    with pytest.raises(SpecError, match=r"Two objectives .* first 1\.2 .* second 1\.2"):
        optdesign.load(NEEDS_GAIN)
    with pytest.raises(SpecError, match="Two objectives"):
        optdesign.load(MEANS | {"objectives": {"mine": {"maximise": "2 * gain"}}})
    assert [each.code for each in optdesign.solve(example("two-means")).warnings] == ["plugin_clash"]


def test_neither_a_file_nor_an_object_replaces_a_built_in(tmp_path):
    (file := tmp_path / "mine.py").write_text(GOOD.replace('"gain"', '"npv"'))
    with pytest.raises(SpecError, match=r"named npv: from optdesign-trials .* and from .*mine\.py"):
        optdesign.load(SPECS / "liu.toml", plugins=[file])
    with pytest.raises(SpecError, match="Two objectives are named npv"):
        optdesign.solve(example("liu"), objective=Objective("npv", minimise="n_max"))


def test_a_package_and_its_own_file_do_not_clash(install, tmp_path):
    install("twice", GOOD)
    (file := tmp_path / "same.py").write_text(GOOD)
    assert optdesign.load(NEEDS_GAIN, plugins=[file]).labels == ("gain",)


def test_a_file_is_recorded_by_its_content_and_cannot_spoil_json(tmp_path, cli):
    file, versions = tmp_path / "mine.py", []
    for extra in ("print('hello')", "print('changed')", "__version__ = '3'"):
        file.write_text(GOOD + extra)
        ran = cli("solve", SPECS / "two-means.toml", "--plugin", file, "--set", "objectives.gain={}", "--json")
        versions += [each["version"] for each in ran.json["plugins"] if each["name"] == "mine.py"]
    assert versions[0].startswith("sha256:") and versions[0] != versions[1] and versions[2] == "3"


@pytest.mark.parametrize("name", ["missing.py", "spec.toml"])
def test_a_file_that_is_no_plugin_is_bad_input(name, cli):
    ran = cli("objectives", "--plugin", name)
    assert ran.status == 2 and name in ran.err


def test_a_result_records_the_plugins_that_its_formulas_use_and_no_others():
    def recorded(objectives, **given):
        spec = MEANS | {"parameters": {"cost": "n", "revenue": 2000}, "objectives": objectives}
        return [each["objective"] for each in optdesign.solve(spec, **given).to_dict()["plugins"]]

    assert recorded({"mine": {"maximise": "2 * npv"}}) == ["npv"]
    assert recorded({"npv": {"maximise": "expect(revenue * success - cost, prior)"}}) == []
    assert recorded({}, objective=Objective("mine", maximise=2 * npv)) == ["npv"]


def test_the_built_ins_import_only_the_public_api():
    files = list((ROOT / "plugins" / "optdesign_plugins").rglob("*.py"))
    assert len(files) > 7
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text()))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.split(".")[0] == "optdesign" for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "optdesign":
            assert node.module == "optdesign" and {alias.name for alias in node.names} <= set(optdesign.__all__)
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")


def test_the_built_ins_load_through_the_public_entry_point():
    modules = {point.value for point in metadata.entry_points(group="optdesign")}
    files = (ROOT / "plugins" / "optdesign_plugins").rglob("*.py")
    hooks = [file.parent if file.stem == "__init__" else file for file in files if "@hookimpl" in file.read_text()]
    assert {f"optdesign_plugins.{each.stem}" for each in hooks} <= modules


def test_an_objective_from_python_leaves_nothing_behind():
    def gain(value):
        return Objective("gain", maximise=expect(value * outcome.success - outcome.n, "alternative"))

    first = optdesign.solve(MEANS, objective=gain(2000))
    again = optdesign.solve(first.problem, objective=gain(900))  # as when a cell is edited and run again
    assert again.design.n == max(range(2, 2000, 2), key=lambda n: 900 * power(n) - n) != first.design.n
    with pytest.raises(SpecError, match="not a registered objective"):
        optdesign.load(NEEDS_GAIN)
    with pytest.raises(SpecError, match="Two objectives are named gain"):
        optdesign.compare(MEANS, objectives=[gain(1), gain(2)])


def test_objectives_results_and_comparisons_display_in_a_notebook():
    mine = Objective("mine", "Worth $5", maximise=npv - named("toll", expect(outcome.n, "prior") / 10))
    assert r"\mathrm{mine} &= \mathrm{npv} - \mathrm{toll}" in mine._repr_markdown_()
    assert r"Worth \$5" in mine._repr_markdown_() and "toll = expect(n, prior) / 10" in str(mine)
    comparison = optdesign.compare(example("liu"), objectives=[mine])
    assert "<table" in comparison._repr_html_() and "mine" in comparison.results[-1]._repr_html_()


def test_plain_sympy_works_in_a_formula():
    n = outcome.n
    cost = sympy.Piecewise((n, n < 100), (2 * n - 100, (n >= 100) & (n < 300)), (500, True))
    worth = 900 * sympy.exp(-n / 1000) * sympy.erf(n / 50) + sympy.Max(0, 200 - n)
    mine = Objective("mine", maximise=expect(worth * outcome.success - cost, "alternative"))
    for size in (40, 100, 400):
        value = optdesign.evaluate(MEANS | {"design": {"n": size}}, objective=mine).objective.value
        assert value == pytest.approx(float(worth.subs(n, size) * power(size) - cost.subs(n, size)), rel=1e-12)


def test_a_function_that_cannot_be_compiled_is_named():
    with pytest.raises(SpecError, match="besselj"):
        optdesign.solve(MEANS, objective=Objective("mine", maximise=expect(sympy.besselj(0, outcome.n), "null")))


def test_building_on_an_objective_keeps_its_conditions():
    # A bounty on patients would enrol without end, but for voi's limit of a fifth of 4,000.
    greedy = Objective("greedy", maximise=voi + 1e9 * expect(outcome.n, "prior"))
    assert greedy.needs_prior
    spec = example("voi", {"test.alpha": 0.025})
    for objective in (greedy, pickle.loads(pickle.dumps(greedy))):
        result = optdesign.solve(spec, objective=objective)
        assert result.design.n == 800
        assert result.objective.value == pytest.approx(result.objectives["voi"] + 8e11)


def test_subs_and_diff_reach_into_a_named_term():
    rate = Parameter("rate")
    formula = named("years", outcome.n / rate) ** 2
    assert formula.subs({rate: 10, outcome.n: 30}).doit() == 9
    assert formula.diff(outcome.n).subs({rate: 10, outcome.n: 30}).doit() == sympy.Rational(3, 5)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: Objective("x"), "give one formula"),
        (lambda: Objective("x", maximise=1, minimize=1), "give one formula"),
        (lambda: Objective("x", maximise=1, parts=[outcome.n]), "give each formula a name"),
        (lambda: Objective("x", maximise=1, conditions=[outcome.n]), "not one inequality"),
        (lambda: Objective("x", maximise="__import__('os')"), "Objective x"),
        (lambda: where(abs(outcome.n) == 100, 5, 0), "sympy.Eq"),
        (lambda: expect(outcome.n, "nul"), "Did you mean null"),
        (lambda: Parameter("n"), "cannot name a parameter"),
        (lambda: Parameter("x", 5), "Give a value as default="),
        (lambda: Parameter("x", range=(1, 0)), "is empty"),
        (lambda: Parameter("x", range=1), r"must be \(lowest, highest\)"),
        (lambda: Parameter("x", default=2, range=(0, 1)), "at most 1"),
        (lambda: named("power", 1), "cannot name a term"),
    ],
)
def test_a_slip_in_a_definition_says_how_to_mend_it(slip, message):
    with pytest.raises(SpecError, match=message):
        slip()


def test_loading_a_plugin_leaves_standard_output_alone(tmp_path, capsys):
    (file := tmp_path / "talks.py").write_text(GOOD + "print('hello')")
    optdesign.load(NEEDS_GAIN, plugins=[file])
    assert capsys.readouterr() == ("hello\n", "")
