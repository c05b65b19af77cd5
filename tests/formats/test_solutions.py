import csv
import io
import json

import numpy as np
import pytest
from named_models import orchard

import dpmodel
from dpmodel import MDP
from dpmodel.formats import solutions
from dpmodel.formats.solutions import write_csv, write_json

# Puterman's example 3.1.1: the gain is -1, and the first action has the better bias, 12.
PUTERMAN = MDP.from_pairs([0, 0, 1], [5, 10, -1], [[0.5, 0.5], [0, 1], [0, 1]])
CLASHING = """
state action in {low, high}
state value in 0..1
action value(gain in {0.5}, bias in {7}) when action == low { reward 1 }
action other(bias in {low}) when action == high { reward 2 }
"""


def as_csv(evaluation):
    write_csv(evaluation, stream := io.StringIO())
    return list(csv.reader(io.StringIO(stream.getvalue())))


def as_json(evaluation):
    write_json(evaluation, stream := io.StringIO())
    return json.loads(stream.getvalue(), parse_constant=pytest.fail)


def test_the_json_contract():
    found = as_json(dpmodel.solve(PUTERMAN))
    assert (found["title"], found["criterion"], found["order"]) == (None, "blackwell", "inf")
    assert (found["minimize"], found["degree"], found["warnings"]) == (False, 1, [])
    assert found["stats"]["policies"] >= 1
    assert found["states"] == [
        {"state": {"state": 0}, "action": "0", "arguments": {}, "gain": -1, "bias": 12},
        {"state": {"state": 1}, "action": "0", "arguments": {}, "gain": -1, "bias": 0},
    ]


def test_an_evaluation_has_no_order_and_an_infinite_total_is_text():
    evaluation = dpmodel.evaluate(PUTERMAN, [1, 0], "total")
    found = as_json(evaluation)
    assert found["order"] is None
    assert found["states"][0] == {
        "state": {"state": 0}, "action": "1", "arguments": {}, "value": "-inf"
    }  # fmt: skip
    assert as_csv(evaluation) == [
        ["state", "action", "value"],
        ["0", "1", "-inf"],
        ["1", "0", "-inf"],
    ]


def test_a_horizon_gives_every_period():
    solution = dpmodel.solve(PUTERMAN, horizon=3)  # the sure 10 is best taken last
    first = as_json(solution)["states"][0]
    assert [period["action"] for period in first["periods"]] == ["0", "0", "1"]
    assert first["value"] == 5 + (9.5 - 2) / 2
    assert as_csv(solution)[:2] == [
        ["state", "action", "value", "action.2", "action.3"], ["0", "0", "8.75", "0", "1"]
    ]  # fmt: skip


def test_fractions_stand_beside_the_doubles():
    pytest.importorskip("flint")
    solution = dpmodel.solve(PUTERMAN, discount=0.75, exact=True)  # 10 - 0.75 / 0.25 = 7
    assert as_json(solution)["states"][0]["exact"] == {"value": "7"}
    cycle = MDP.from_pairs([0, 1, 2], [1, 0, 0], [[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    solution = dpmodel.solve(cycle, exact=True)
    assert as_json(solution)["exact"]["statement"] == solution.exact.statement
    header, _, second, _ = as_csv(solution)
    assert (header[-2:], second[-2:]) == (["exact.gain", "exact.bias"], ["1/3", "-1/3"])


def test_names_that_clash_keep_their_own_columns():
    solution = dpmodel.solve(dpmodel.parse(CLASHING).compile())
    header, *rows = as_csv(solution)
    assert header == [
        "state.action", "state.value", "action", "action.gain", "action.bias", "gain", "bias"
    ]  # fmt: skip
    assert rows[1][:6] == ["low", "1", "value", "0.5", "7", "1.0"]
    assert rows[2][:6] == ["high", "0", "other", "", "low", "2.0"]
    record = as_json(solution)["states"][1]
    assert record["state"] == {"action": "low", "value": 1}
    assert (record["arguments"], record["gain"]) == ({"gain": 0.5, "bias": 7}, 1)


def test_names_from_a_file_stay_text(tmp_path):
    (tmp_path / "m.tra").write_text('mdp\n0 0 0 1 =cmd,"x"\n')
    (tmp_path / "m.sta").write_text("(@a)\n0:(+b)\n")
    solution = dpmodel.solve(dpmodel.load(tmp_path / "m.tra"))
    assert [row[:2] for row in as_csv(solution)] == [["'@a", "action"], ["'+b", '\'=cmd,"x"']]
    assert as_json(solution)["states"][0]["action"] == '=cmd,"x"'


@pytest.mark.parametrize("options", [{}, {"horizon": 3}])
def test_short_runs_give_the_same_text(monkeypatch, options):
    solution = dpmodel.solve(orchard(), **options)
    expected = as_csv(solution), as_json(solution)
    monkeypatch.setattr(solutions, "_CELLS", 2)
    assert (as_csv(solution), as_json(solution)) == expected
    assert expected[1]["title"] == 'Orchard "№ 1"'
    assert [record["value"] for record in expected[1]["states"]] == solution.value.tolist()


def test_a_caller_can_add_columns_and_keys():
    solution = dpmodel.solve(PUTERMAN)
    write_csv(solution, table := io.StringIO(), extra={"loss.x": np.array([None, "=a"])})
    assert [line.split(",")[-1] for line in table.getvalue().splitlines()] == ["loss.x", "", "'=a"]
    write_json(solution, whole := io.StringIO(), extra={"summary": {"top": np.inf}})
    assert json.loads(whole.getvalue())["summary"] == {"top": "inf"}
