"""Arrays and tables as other packages keep them."""

import numpy as np
import pytest
import scipy.sparse as sp

import dpmodel
from dpmodel import MDP, ModelError

AXES = {"ass": (0, 1, 2), "sas": (1, 0, 2), "ssa": (1, 2, 0)}


def random_arrays(n_actions, n_states):
    rng = np.random.default_rng(n_actions)
    P = rng.dirichlet(np.ones(n_states), (n_actions, n_states))
    return P, rng.normal(size=P.shape)


@pytest.mark.parametrize("layout", AXES)
@pytest.mark.parametrize("n_actions", [1, 2, 3])
def test_each_layout_gives_the_same_pairs(layout, n_actions):
    P, R = random_arrays(n_actions, 3)
    means = (P * R).sum(axis=2).T
    for rewards in (R.transpose(AXES[layout]), means):
        mdp = MDP.from_arrays(P.transpose(AXES[layout]).tolist(), rewards, layout=layout)
        assert np.array_equal(mdp.transitions.toarray(), P.transpose(1, 0, 2).reshape(-1, 3))
        assert np.allclose(mdp.rewards, means.ravel(), rtol=0, atol=1e-15)


def test_putermans_two_states_as_quantecon_has_them():
    Q = [[(0.5, 0.5), (0, 1)], [(0, 1), (0.5, 0.5)]]
    mdp = MDP.from_arrays(Q, [[5, 10], [-1, -np.inf]], layout="sas")
    assert dpmodel.solve(mdp, discount=0.95).value == pytest.approx([-60 / 7, -20])


def test_matlabs_cell_array():
    P, R = random_arrays(2, 3)
    cells = np.empty((1, 2), object)
    cells[0, 0], cells[0, 1] = sp.csc_array(P[0]), P[1]
    mdp = MDP.from_arrays(cells, R[:, :, 0].T, layout="ssa")
    assert np.array_equal(mdp.transitions.toarray()[1::2], P[1])


@pytest.mark.parametrize(
    ("true", "given", "n_actions"),
    [("sas", "ass", 2), ("ssa", "ass", 2), ("ssa", "ass", 3), ("ass", "ssa", 2), ("sas", "ssa", 4)],
)
def test_a_wrong_layout_is_named(true, given, n_actions):
    P, _ = random_arrays(n_actions, 3)
    with pytest.raises(ModelError, match=f"give layout='{true}'"):
        MDP.from_arrays(P.transpose(AXES[true]), np.zeros(3), layout=given)


@pytest.mark.parametrize(
    ("P", "R", "layout", "advice"),
    [
        ({0: {0: [(1, 0, 0, False)]}}, [0], "ass", "MDP.from_gymnasium"),
        (np.eye(2), [0, 0], "ass", "MDP.from_pairs"),
        ([np.eye(3)] * 2, np.zeros((2, 3)), "ass", "give its transpose"),
        ([np.eye(2)], [0, 0], "SAS", "'sas' for .* QuantEcon"),
        ([[[0.5, 0], [0, 0]]], [0, 0], "ass", "state 1, action 0: .* a reward of -inf"),
    ],
)
def test_other_slips_point_the_way(P, R, layout, advice):
    with pytest.raises(ModelError, match=advice) as caught:
        MDP.from_arrays(P, R, layout=layout)
    assert "stochastic=False" not in str(caught.value)


@pytest.mark.parametrize(("name", "total"), [("FrozenLake-v1", 14 / 17), ("CliffWalking-v1", -13)])
def test_gymnasiums_environments(name, total):
    env = pytest.importorskip("gymnasium").make(name)
    mdp = MDP.from_gymnasium(env)
    assert dpmodel.solve(mdp, "total").value[mdp.initial] == pytest.approx(total, rel=1e-12)
    assert dpmodel.solve(mdp).bias[mdp.initial] == pytest.approx(total, rel=1e-12)
    assert (MDP.from_gymnasium(env.unwrapped.P).transitions != mdp.transitions).nnz == 0


def test_a_step_that_terminates_stops():
    outcomes = [(0.25, 0, 4, False), (0.25, 0, 0, False), (0.5, 0, 2, True)]
    mdp = MDP.from_gymnasium([{3: outcomes}])
    assert list(mdp.actions(0)) == [3]
    assert dpmodel.solve(mdp, "total").value == pytest.approx([2 / 0.5])


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        (object(), "has no table P"),
        ({1: [[(1, 0, 0, False)]]}, "numbered 0..0"),
        ([[]], r"P\[0\] is empty"),
        ([[[(1, 0, 0)]]], r"P\[0\]\[0\] must be a list of"),
        ([[[(1, 1, 0, False)]]], "there is no state 1"),
        ([[[(0.5, 0, 0, False)]]], "sum to 0.5"),
        ([[[(-1, 0, 0, False), (2, 0, 0, False)]]], "-1.0 is no probability"),
        ([[[(1, 0, np.nan, False)]]], "must be finite"),
    ],
)
def test_a_faulty_table(table, fault):
    with pytest.raises(ModelError, match=fault):
        MDP.from_gymnasium(table)


def test_terminal_is_a_worth_and_says_so_to_whoever_marks_states():
    arrays = [0, 1], [1, 0], [[0, 1], [0, 1]]
    with pytest.warns(UserWarning, match="booleans.*until='done'"):
        mdp = MDP.from_pairs(*arrays, terminal=[False, True])
    assert dpmodel.solve(mdp, horizon=1).value.tolist() == [2, 1]
    with pytest.raises(ModelError, match="until='done'"):
        MDP.from_pairs(*arrays, terminal=[1])
