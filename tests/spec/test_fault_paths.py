"""Each fault in a spec carries the path of its key."""

import ast
import pickle

import pytest
from support import ROOT, SPECS

import optdesign
from optdesign import SpecError
from optdesign.errors import Fault, path_of
from optdesign.spec.registry import Registry
from optdesign.spec.schema import spec_schema

SPEC = {
    "endpoint": {"type": "binary", "p0": 0.2, "p1": 0.4},
    "test": {"alpha": 0.025},
    "constraints": {"min_power": 0.8},
}
MINE = {"objectives.mine.minimise": "n_max + cost"}
SIMON = {"endpoint.arms": 1, "design.family": "simon"}
PRIOR = {"prior": {"type": "two_point", "p_effective": 0.5}}
BAD = [
    ({"title": 3}, "title"),
    ({"tset.alpha": 0.05}, "tset"),
    ({"endpoint": None}, "endpoint"),
    ({"endpoint": 3}, "endpoint"),
    ({"endpoint.type": None}, "endpoint/type"),
    ({"endpoint.type": "binery"}, "endpoint/type"),
    ({"endpoint.p1": 40}, "endpoint/p1"),
    ({"endpoint.p0": None}, "endpoint/p0"),
    ({"endpoint.sd": 1}, "endpoint/sd"),
    ({"endpoint.p-two": 1}, "endpoint/p_two"),
    ({"endpoint.p1": 0.1, "endpoint.arms": 1}, "endpoint/p1"),
    ({"test": None}, "test/alpha"),
    ({"test.alpha": None}, "test/alpha"),
    ({"test.ALPHA": 5}, "test/alpha"),
    ({"test.sides": 3}, "test/sides"),
    ({"test.method": "t"}, "test/method"),
    ({"test.max_alpha": 0.1}, "test/max_alpha"),
    ({"design.family": "simons"}, "design/family"),
    ({"design.n": "many"}, "design/n"),
    ({"design.n": 10**9}, "design/n"),
    ({"design.n1": 10}, "design/n1"),
    ({"design.allocation": 1e6}, "design/allocation"),
    ({**SIMON, "design.n1": 30, "design.n": 20}, "design/n1"),
    ({"endpoint.arms": 1, "design.family": "precision"}, "design/half_width"),
    ({"design.family": "simon"}, "design/family"),
    ({"enrolment.dropout": 1}, "enrolment/dropout"),
    ({"enrolment.lost": 0.1}, "enrolment/lost"),
    ({"test.margin": 0.1}, "endpoint/better"),
    ({"test.margin": -0.1}, "test/margin"),
    ({"test.margin": 0.5, "endpoint.better": "higher"}, "test/margin"),
    ({"test.hypothesis": "non_inferiority"}, "test/hypothesis"),
    ({"endpoint": {"type": "count", "rate0": 1, "rate1": 2, "dispersion": -1}}, "endpoint/dispersion"),
    ({**PRIOR, "objectives.npv.revenue": 9}, "objectives/npv/cost"),
    ({**PRIOR, "objectives.npv": {"revenue": 9, "cost": "n", "p_safe": 2}}, "objectives/npv/p_safe"),
    ({"prior": {"type": "beta", "b": 1}}, "prior/a"),
    ({"prior": {"type": "beta", "a": -1, "b": 1}}, "prior/a"),
    ({"prior": {"type": "normal", "mean": 3, "sd": 1}}, "prior/mean"),
    ({"constraints.min_power": 80}, "constraints/min_power"),
    ({"constraints.Max N": 2.5}, "constraints/max_n"),
    ({"constraints.min_n": 10**9}, "constraints/min_n"),
    ({"constraints.most patients": 5}, "constraints/most patients"),
    ({"constraints.rules": 3}, "constraints/rules"),
    ({"constraints.rules": ["power"]}, "constraints/rules"),
    ({"constraints.rules": ["n <= 50"]}, "constraints/rules"),
    ({"constraints.rules": ["powr >= 0.5"]}, "constraints/rules"),
    ({"parameters.idle": 1}, "parameters/idle"),
    ({"parameters.a": 1}, "parameters/a"),
    ({"parameters.power": 0.8}, "parameters/power"),
    ({**MINE, "parameters.cost": "1 +"}, "parameters/cost"),
    ({**MINE, "parameters.cost": "2 * unknown"}, "parameters/cost"),
    ({**MINE, "parameters.cost": "cost + 1"}, "parameters/cost"),
    ({**MINE, "parameters.cost": {"distribution": "gamma", "shape": 1}}, "parameters/cost/scale"),
    ({**MINE, "parameters.cost": {"distribution": "uniform", "low": 2, "high": 1}}, "parameters/cost/low"),
    ({**MINE, "objectives.mine.cost": [1, 2]}, "objectives/mine/cost"),
    ({**MINE, "objectives.mine.cost": "log(-1)"}, "objectives/mine/cost"),
    (MINE, "objectives/mine/minimise"),
    ({"objectives.mine.minimise": "n"}, "objectives/mine/minimise"),
    ({"objectives.mine.maximise": "(power"}, "objectives/mine/maximise"),
    ({'objectives."v1.2 of mine".maximise': 3}, "objectives/v1.2 of mine/maximise"),
    ({"objectives.mine": "npv"}, "objectives/mine"),
    ({"objectives.mine.use": "nvp"}, "objectives/mine/use"),
    ({"objectives.nvp": {}}, "objectives/nvp"),
    ({"objectives.max_sample_size.constraints.max_n": -1}, "objectives/max_sample_size/constraints/max_n"),
    ({"objectives.max_sample_size.constraints.rules": ["n < 9"]}, "objectives/max_sample_size/constraints/rules"),
    ({"objectives.max_sample_size.spare": 1}, "objectives/max_sample_size/spare"),
    ({"test.alpha.level": 0.05}, "test/alpha"),
]


def refusal(source, settings=None):
    with pytest.raises(SpecError) as caught:
        optdesign.solve(optdesign.load(source, settings=settings))
    return caught.value


@pytest.mark.parametrize(("settings", "path"), BAD, ids=[f"{index}-{path}" for index, (_, path) in enumerate(BAD)])
def test_a_fault_has_the_path_of_its_key(settings, path):
    assert ["/".join(fault.path) for fault in refusal(SPEC, settings).faults] == [path]


def test_several_faults_keep_their_messages_and_survive_pickling():
    error = refusal(SPEC, {"test.alpha": 5, "endpoint.p1": 40})
    assert [fault.path for fault in error.faults] == [("endpoint", "p1"), ("test", "alpha")]
    assert error.args == tuple(fault.message for fault in error.faults) and str(error) == "\n".join(error.args)
    assert error.args[1] == "spec: [test] alpha = 5 is not a probability. For 5% write 0.05."
    copy = pickle.loads(pickle.dumps(error))
    assert (copy.args, copy.faults) == (error.args, error.faults)


def test_a_parameter_of_a_plugin_is_found_in_the_table_that_sets_it():
    error = refusal(SPECS / "six-objectives.toml", {"objectives.voi.population": -1})
    assert [fault.path for fault in error.faults] == [("objectives", "voi", "population")]


def test_a_fault_of_the_file_has_no_path(tmp_path):
    (file := tmp_path / "cut.toml").write_text("[test\n")
    assert [fault.path for fault in refusal(file).faults] == [()]
    assert SpecError("plain").faults == (Fault("plain", ()),)


def test_every_message_that_opens_with_a_table_goes_on_with_one_of_its_keys():
    """Otherwise a word of the sentence would pass for the key. Reword the message, or give its path."""
    tables = spec_schema(Registry())["properties"]
    paths = {
        path_of(node.value)
        for file in (ROOT / "optdesign").rglob("*.py")
        for call in ast.walk(ast.parse(file.read_text()))
        if isinstance(call, ast.Call) and getattr(call.func, "id", None) == "SpecError"
        for argument in call.args
        for node in getattr(argument, "values", [argument])[:1]
        if isinstance(node, ast.Constant)
    }
    keyed = [path for path in paths if len(path) == 2 and path[0] not in ("parameters", "objectives", "constraints")]
    assert len(keyed) > 15
    assert [(table, key) for table, key in keyed if key not in tables[table]["properties"]] == []
