"""Textbook models and large structured chains, against closed forms and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import rational_reference
import scipy.sparse as sp
from builders import chain, mdp_of

import dpmodel

pytestmark = pytest.mark.filterwarnings("error::dpmodel.SolveWarning")

STEPS = (0, 1), (1, 0), (0, -1), (-1, 0)


def row(state, *moves):
    """Add up `(target, weight)` moves; what they leave of 1 stays in `state`."""
    weights = {state: 1 - sum(weight for _, weight in moves)}
    for target, weight in moves:
        weights[target] = weights.get(target, 0) + weight
    return {target: weight for target, weight in weights.items() if weight}


def gambler(goal, win):
    """Action a stakes a + 1, and reaching the goal pays 1."""

    def bet(s, stake):
        return win * (s + stake == goal), {s + stake: win, s - stake: 1 - win}

    return [
        [bet(s, stake) for stake in range(1, min(s, goal - s) + 1)] or [(0, {s: 1})]
        for s in range(goal + 1)
    ]


def admission(size, arrive, serve, toll):
    """Action 1 lets a customer in for a toll; each one present costs 1 a period."""

    def actions(s):
        leave = max(s - 1, 0), serve
        admit = [(toll * arrive - s, row(s, leave, (s + 1, arrive)))] if s + 1 < size else []
        return [(-s, row(s, leave)), *admit]

    return [actions(s) for s in range(size)]


def gridworld(side, slip):
    """Each step costs 1 until the far corner, and may slip to either side."""

    def after(s, direction):
        x, y = np.clip(np.add(divmod(s, side), STEPS[direction % 4]), 0, side - 1).tolist()
        return x * side + y

    def step(s, d):
        moves = (after(s, d), 1 - 2 * slip), (after(s, d - 1), slip), (after(s, d + 1), slip)
        return -1, row(s, *moves)

    goal = side * side - 1
    return [[step(s, d) for d in range(4)] for s in range(goal)] + [[(0, {goal: 1})]]


def shortest_queue(size):
    """State x * size + y holds two queues, and the action sends an arrival to one of them."""
    arrive, serve = Fraction(2, 5), Fraction(1, 4)

    def actions(x, y):
        leave = (max(x - 1, 0) * size + y, serve), (x * size + max(y - 1, 0), serve)
        joined = min(x + 1, size - 1) * size + y, x * size + min(y + 1, size - 1)
        return [(-x - y, row(x * size + y, (t, arrive), *leave)) for t in joined]

    return [actions(x, y) for x in range(size) for y in range(size)]


def inventory(size):
    """Order up to any level at a fixed cost; demand is uniform on 0..4, and lost if unmet."""

    def order(s, level):
        sales = sum(Fraction(min(demand, level), 5) for demand in range(5))
        reward = 4 * sales - 10 * (level > s) - (level - s) - Fraction(level, 10)
        return reward, row(s, *[(max(level - demand, 0), Fraction(1, 5)) for demand in range(5)])

    return [[order(s, level) for level in range(s, size)] for s in range(size)]


def shuffles(n, rng):
    """Return a random graph whose columns sum to 1 too, so that all states are equally visited."""
    quarter, states = np.full(n, 0.25), np.arange(n)
    return sum(sp.csr_array((quarter, (states, rng.permutation(n)))) for _ in range(4))


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize(
    "system",
    [
        pytest.param(gambler(24, Fraction(2, 5)), id="unfair game"),
        pytest.param(gambler(24, Fraction(1, 2)), id="fair game"),
        pytest.param(gridworld(5, Fraction(1, 10)), id="gridworld"),
        pytest.param(shortest_queue(5), id="shortest queue"),
        pytest.param(inventory(25), id="inventory"),
    ],
)
def test_no_action_improves_in_exact_arithmetic(system, minimize):
    policy = dpmodel.solve(mdp_of(system), minimize=minimize).policy.tolist()
    signed = [[(-r if minimize else r, weights) for r, weights in actions] for actions in system]
    assert rational_reference.improvements(signed, policy) == {}


def test_bold_play_is_best_in_an_unfair_game():
    """Dubins and Savage: each binary digit of the fortune is one bet of all that is needed."""
    goal, win = 128, 0.4

    def bold(s):
        if s in (0, goal):
            return s / goal
        return win * bold(2 * s) if 2 * s <= goal else win + (1 - win) * bold(2 * s - goal)

    solution = dpmodel.solve(mdp_of(gambler(goal, win)), "total")
    np.testing.assert_allclose(solution.value[:goal], [bold(s) for s in range(goal)], rtol=1e-12)


@pytest.mark.parametrize("arrive", [Fraction(3, 10), Fraction(2, 5), Fraction(3, 5)])
def test_admission_stops_at_the_best_threshold(arrive):
    """Naor: admit below a threshold, under which the queue's length is truncated geometric."""
    serve, toll = Fraction(2, 5), 201

    def gain(limit):
        shares = [(arrive / serve) ** s for s in range(limit + 1)]
        earned = sum(share * (toll * arrive * (s < limit) - s) for s, share in enumerate(shares))
        return earned / sum(shares)

    best = max(range(60), key=gain)
    solution = dpmodel.solve(mdp_of(admission(2000, arrive, serve, toll)))
    np.testing.assert_allclose(solution.gain, float(gain(best)), rtol=1e-12)
    np.testing.assert_array_equal(solution.policy, np.arange(2000) < best)


def test_a_machine_is_replaced_at_the_best_age():
    """Renewal reward: a cycle spends 1 / wear periods at each lower age, and one in replacement."""
    n, wear, price = 5000, 0.3, 500
    system = [[(-s / n, row(s, (min(s + 1, n - 1), wear))), (-price, {0: 1})] for s in range(n)]
    age = np.arange(n)
    gains = -(age * (age - 1) / (2 * n * wear) + price) / (age / wear + 1)
    solution = dpmodel.solve(mdp_of(system))
    np.testing.assert_allclose(solution.gain, gains.max(), rtol=1e-12)
    assert solution.policy.argmax() == gains.argmax()


def test_a_gridworld_without_slips_costs_the_distance():
    side = 20
    x, y = np.divmod(np.arange(side * side), side)
    solution = dpmodel.solve(mdp_of(gridworld(side, 0)))
    np.testing.assert_allclose(solution.bias, x + y - 2 * (side - 1), atol=1e-12)


@pytest.mark.parametrize("period", [2, 7])
def test_a_large_periodic_random_graph(period):
    rng = np.random.default_rng(period)
    layers = range(period)
    weights = sp.block_array(
        [
            [shuffles(10_000 // period, rng) if j == (i + 1) % period else None for j in layers]
            for i in layers
        ],
        format="csr",
    )
    rewards = rng.random(weights.shape[0])
    solution = dpmodel.solve(chain(weights, rewards))
    np.testing.assert_allclose(solution.gain, rewards.mean(), rtol=1e-12)
    np.testing.assert_allclose(
        rewards - rewards.mean() + weights @ solution.bias, solution.bias, atol=1e-12
    )
    assert abs(solution.bias.mean()) < 1e-12


def test_a_large_random_graph_with_one_slow_leak():
    """Kac: the leaking state is met every n periods, so the life is n / leak."""
    n, leak = 10_000, 1e-13
    weights = sp.block_diag([shuffles(n, np.random.default_rng(0)), [[1.0]]]).tolil()
    weights[[0], :] *= 1 - leak
    weights[0, n] = leak
    solution = dpmodel.solve(chain(weights, np.append(np.ones(n), 0)))
    np.testing.assert_allclose(solution.bias[:n], n / leak, rtol=1e-10)


def test_a_high_degree():
    """Each stage keeps itself and seeds the next, so the first is worth about rho^-(stages + 1)."""
    stages = 100
    system = [
        [(3, {s + 1: 1}), (2, {s: 1, s + 1: 0.5}), (1, {s: 1, s + 1: 1})] for s in range(stages)
    ]
    solution = dpmodel.solve(mdp_of([*system, [(1, {stages: 1})]]))
    assert solution.policy.tolist() == [2] * stages + [0]
    assert solution.coefficient(-stages - 1)[0] == pytest.approx(1, rel=1e-12)
