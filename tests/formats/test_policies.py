import numpy as np
import pytest
from named_models import orchard, random_mdp

import dpmodel
from dpmodel import ModelError
from dpmodel.formats.atomic import write_text
from dpmodel.formats.policies import actions
from dpmodel.formats.solutions import write_csv

POLICY = [1, 2, 3, 4, 0]
WRITTEN = """\
ripe,météo,action,share,by,value
0.0,wet,pick,0.3333333333333333,hand,1.5
0.0,dry,pick,-0.5,net,2.5
0.3333333333333333,wet,sell,1,,3.5
0.3333333333333333,dry,sell,2,,4.5
0.6666666666666666,dry,wait,,,5.5
"""
BY_HAND = """\
Action,Météo,Ripe
wait,DRY,0.67
Sell(2),dry,0.33
sell(share = 1),wet,0.33
"pick(by = net, share = -1/2)",dry,0
"pick(0.333, hand)",wet,0
"""
FINE = """
state x in {0.331, 0.334, 5}
action go(by in {x, x + 0.001}) { reward by }
"""


def read(tmp_path, text, encoding="utf-8", mdp=None):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    return dpmodel.read_policy(mdp or orchard(), tmp_path / "p.csv").tolist()


def round_trip(tmp_path, evaluation):
    with write_text(tmp_path / "p.csv") as stream:
        write_csv(evaluation, stream)
    return dpmodel.read_policy(evaluation.mdp, tmp_path / "p.csv")


def rounded(digits):
    thirds = WRITTEN.replace("0.3333333333333333", f"{1 / 3:.{digits}f}")
    return thirds.replace("0.6666666666666666", f"{2 / 3:.{digits}f}")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (WRITTEN, "utf-8"),
        (WRITTEN.replace("\n", "\r\n"), "utf-8-sig"),
        (WRITTEN.replace(",", "\t"), "utf-16"),
        (rounded(9).replace(",", ";").replace(".", ","), "cp1252"),
        (rounded(2), "utf-8"),
        (WRITTEN.upper() + ",,,,,\n", "utf-8"),
        (WRITTEN.replace("wait,,", "wait,2,net"), "utf-8"),
        (BY_HAND, "utf-8"),
    ],
)
def test_files_as_people_and_spreadsheets_save_them(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == POLICY


@pytest.mark.parametrize("block", [1, 4, 1000])
def test_any_policy_that_we_write_comes_back(tmp_path, monkeypatch, block):
    monkeypatch.setattr(actions, "_BLOCK", block)
    rng = np.random.default_rng(block)
    for mdp in (orchard(), random_mdp(block), dpmodel.parse(FINE).compile()):
        policy = [rng.choice(list(mdp.actions(state))) for state in range(mdp.n_states)]
        assert round_trip(tmp_path, dpmodel.evaluate(mdp, policy)).tolist() == policy


def test_every_period_of_a_horizon_comes_back(tmp_path):
    solution = dpmodel.solve(orchard(), horizon=4, minimize=False)
    assert len(np.unique(solution.policy, axis=0)) > 1
    assert np.array_equal(round_trip(tmp_path, solution), solution.policy)


def test_names_that_clash_with_columns_or_with_each_other(tmp_path):
    mdp = dpmodel.parse("""
        state action in 0..1   state value in 0..1   state Gain in {3}   state x in {4}
        state X in {5}
        action go(bias in 0..1, gain in 0..1) { reward bias - gain }
        action Go(gain in {low, LOW}) { }
    """).compile()
    assert round_trip(tmp_path, dpmodel.evaluate(mdp, [1, 2, 4, 5])).tolist() == [1, 2, 4, 5]


def test_a_variable_called_value_needs_no_prefix_by_hand(tmp_path):
    mdp = dpmodel.parse("state value in 0..1  action a {}  action b {}").compile()
    assert read(tmp_path, "value,action\n1,a\n0,b\n", mdp=mdp) == [1, 0]


@pytest.mark.parametrize(
    ("old", "new", "row", "fault"),
    [
        ("0.0,dry,pick,-0.5,net,2.5\n", "", None, "no row for state ripe = 0, météo = dry"),
        ("0.0,dry", "0.0,wet", 3, "state ripe = 0, météo = wet is also in row 2"),
        ("0.0,dry", "0.3,dry", 3, "ripe cannot be '0.3'"),
        ("0.0,dry", ",dry", 3, "ripe cannot be ''"),
        ("0.0,dry", "0.0,snow", 3, "météo cannot be 'snow': it takes wet, dry"),
        ("6,dry", "6,wet", 6, "the model has no state ripe = 0.666666666667, météo = wet"),
        ("wait", "rest", 6, "météo = dry has no action 'rest'; it has wait"),
        ("wait", "", 6, "has no action ''"),
        ("wait", "wait(3)", 6, r"has no action 'wait\(3\)'"),
        ("sell,1", "sell,2", 4, r"no action 'sell\(share = 2\)'; it has sell\(share = 1\)"),
        ("sell,1", "sell,1.01", 4, "has no action"),
        ("sell,1", "sell(by = 2),1", 4, "has no action"),
        ("sell,1", "sell,", 4, "sell needs a value for 'share'"),
        ("-0.5,net", "-0.5,hand", 3, "has no action"),
        (",by,", ",with,", 2, "pick needs a value for 'by'"),
        ("ripe,", "age,", None, "no column 'ripe': a policy needs ripe, météo and action"),
        (",action,", ",do,", None, "no column 'action'"),
    ],
)
def test_a_fault_is_named_with_its_row(tmp_path, old, new, row, fault):
    with pytest.raises(ModelError, match=f"p.csv{f', row {row},' if row else ' has'}.*{fault}"):
        read(tmp_path, WRITTEN.replace(old, new))


@pytest.mark.parametrize(
    ("first", "fault"),
    [("0.33,go,0.331", "several values of x"), ("0.331,go,0.33", "several actions")],
)
def test_a_number_rounded_too_far_is_not_guessed(tmp_path, first, fault):
    text = f"x,action,by\n{first}\n0.334,go,0.334\n5,go,5\n"
    with pytest.raises(ModelError, match=f"{fault}; give more digits"):
        read(tmp_path, text, mdp=dpmodel.parse(FINE).compile())
