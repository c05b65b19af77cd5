import math
import re

import numpy as np
import pytest
from small_models import MACHINE, compiled, example, solved

import dpmodel
from dpmodel import MDP, ModelError, compare


def test_never_mending():
    found = compare(solved(MACHINE), "never")
    assert found.loss == pytest.approx(4.8)
    assert found.reports == pytest.approx({"uptime": 0, "mendings": 0})
    assert found.optimal_reports == pytest.approx({"uptime": 0.8, "mendings": 0.2})
    (worst,) = found.worst
    assert (worst.state, worst.action.name, worst.best.name, worst.order) == (1, "run", "mend", 0)
    assert "never loses 4.8 per period (70.6%)." in str(found)
    assert repr(found) == "<Comparison: never loses 4.8 in gain, and differs in 1 state>"
    frame = found.to_frame()
    assert frame["optimal.action"].tolist() == ["run", "mend"]
    assert frame["loss.amount"].tolist() == pytest.approx([0, 4.8])


def random_model(rng, n=12, actions=3):
    P = rng.dirichlet(np.ones(n), (actions, n))
    return P, rng.normal(size=(n, actions))


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_losses_per_visit_add_up_to_the_gain_lost(seed, minimize):
    rng = np.random.default_rng(seed)
    P, R = random_model(rng)
    policy, states = rng.integers(0, 3, 12), np.arange(12)
    solution = dpmodel.solve(MDP.from_arrays(P, R), minimize=minimize)
    gain = np.linalg.matrix_power(P[policy, states], 200)[0] @ R[states, policy]
    found = compare(solution, policy, top=12)
    costs = [item.share * item.loss for item in found.worst]
    assert found.loss == pytest.approx(abs(solution.gain[0] - gain))
    assert sum(costs) == pytest.approx(found.loss)
    assert costs == sorted(costs, reverse=True)
    assert len(costs) == found.n_different == (policy != solution.policy).sum()


def test_discounted_losses_are_those_of_value():
    P, R = random_model(np.random.default_rng(0))
    solution = dpmodel.solve(MDP.from_arrays(P, R), discount=0.8)
    lost = solution.value - np.linalg.solve(np.eye(12) - 0.8 * P[0], R[:, 0])
    found = compare(solution, np.zeros(12, int), start=5, top=3)
    assert found.loss == pytest.approx(lost[5])
    assert [item.state for item in found.worst] == np.argsort(-lost)[:3].tolist()


def test_a_fatal_step_comes_before_all_else():
    mdp = example("fishery", K=30)
    solution = dpmodel.solve(mdp)
    policy = np.zeros(31, int)
    policy[30] = 30
    found = compare(solution, policy)
    assert (found.worst[0].state, found.worst[0].order) == (30, -1)
    assert found.worst[0].loss == pytest.approx(solution.gain[30]) == found.loss


def test_equal_gains_are_told_apart_by_the_bias():
    # Puterman's example 3.1.1: biases 12 and 11.
    mdp = MDP.from_pairs([0, 0, 1], [5, 10, -1], [[0.5, 0.5], [0, 1], [0, 1]])
    assert "policy loses 1 in bias." in str(compare(dpmodel.solve(mdp), [1, 0]))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_loss_shows_between_huge_biases(sign):
    # Both biases are near 2e13, and v0 - v1 = 2. So the loss is 2 - 0.25 - (v0 - v1) / 2.
    rows = [[0, 1, 0], [0.5, 0.5, 0], [1 - 1e-13, 0, 1e-13], [0, 0, 1]]
    rewards = sign * np.array([2, 0.25, 0, 0])
    solution = dpmodel.solve(MDP.from_pairs([0, 0, 1, 2], rewards, rows), minimize=sign < 0)
    (worst,) = compare(solution, [1, 0, 0]).worst
    assert (worst.state, worst.order, worst.loss) == (0, 0, pytest.approx(0.75))


def test_a_horizon():
    # Mending at once earns -6 + 10 + 8, against 2 + 2 + 2.
    found = compare(solved(MACHINE, horizon=3), "never", start={"shape": "worn"})
    assert found.loss == pytest.approx(6)


def test_infinite_totals():
    mdp = MDP.from_pairs([0, 0, 0], [0, 1, 2], [[1], [1], [1]])
    solution = dpmodel.solve(mdp, "total")
    assert compare(solution, [0]).loss == math.inf
    assert compare(solution, [1]).loss == 0
    assert "nan" not in str(compare(solution, [0])) + str(compare(solution, [1]))


def test_degree_two():
    mdp = MDP.from_pairs([0, 0, 1], [0, 0, 1], [[1, 1], [0, 1], [0, 1]], stochastic=False)
    found = compare(dpmodel.solve(mdp), [1, 0])
    assert (found.worst[0].order, found.worst[0].loss) == (-2, 1)
    assert "policy loses 1 in order -2." in str(found)


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.9}, {"horizon": 9}, {"order": 1}])
def test_the_optimum_loses_nothing(criterion):
    solution = solved(MACHINE, **criterion)
    for policy in (solution, solution.policy):
        found = compare(solution, policy)
        assert (found.loss, found.n_different, found.worst) == (0, 0, ())
        assert "has the optimal" in str(found)


def test_an_evaluation_is_judged_by_the_solution_s_criterion():
    solution = solved(MACHINE)
    evaluation = dpmodel.evaluate(solution.mdp, "never", discount=0.5)
    assert compare(solution, evaluation).loss == pytest.approx(4.8)
    with pytest.raises(ModelError, match="another model"):
        compare(solution, dpmodel.evaluate(compiled(MACHINE, fee=1), "never"))


def test_losses_are_added_up_by_the_choice():
    # The clock goes round, so each of 40 states has the same share; idling loses 2 in 30 of them.
    text = """state hour in 0..39 action idle { } action work { reward if hour < 30 then 2 else -1 }
    nature { hour' = (hour + 1) % 40 } policy lazy { idle }"""
    page = " ".join(str(compare(solved(text), "lazy")).split())
    assert re.search(r"idle work 1.5 2[45] states within hour = [0-6]\.\.2[3-9] ", page)
