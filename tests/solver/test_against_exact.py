"""The solver against rational arithmetic, on small systems that are hard for doubles."""

import random
from fractions import Fraction

import numpy as np
import pytest
import rational_reference as exact
from builders import extinction, mdp_of, rational
from hard_systems import KINDS

import dpmodel


def systems(kind, count):
    return (KINDS[kind](random.Random(f"solver/{case}")) for case in range(count))


def negated(system):
    return [[(-reward, row) for reward, row in actions] for actions in system]


def assert_coefficients(found, system, policy, last):
    scale = max(abs(float(reward)) for actions in system for reward, _ in actions)
    for order, column in exact.laurent(system, policy, -len(system), last).items():
        expected = np.array(column, float)
        scale = max(scale, np.abs(expected).max())
        np.testing.assert_allclose(found.coefficient(order), expected, rtol=0, atol=1e-11 * scale)


@pytest.mark.parametrize("kind", KINDS)
def test_blackwell_policy_and_its_coefficients(kind):
    for system in systems(kind, 15 if kind == "slow" else 80):
        solution = dpmodel.solve(mdp_of(system))
        assert solution.order == np.inf
        assert exact.is_optimal(system, solution.policy.tolist())
        assert_coefficients(solution, system, solution.policy.tolist(), 3)


@pytest.mark.parametrize("kind", ["ties", "leaky", "branching", "deep"])
@pytest.mark.parametrize("order", [-2, -1, 0, 1, 3])
def test_optimal_through_an_order(kind, order):
    for system in systems(kind, 30):
        solution = dpmodel.solve(mdp_of(system), order=order)
        assert solution.order == order
        assert exact.is_optimal(system, solution.policy.tolist(), order)


@pytest.mark.parametrize("kind", ["ties", "leaky", "branching"])
def test_minimising_keeps_the_sign_of_the_rewards(kind):
    for system in systems(kind, 30):
        solution = dpmodel.solve(mdp_of(system), minimize=True)
        assert exact.is_optimal(negated(system), solution.policy.tolist())
        assert_coefficients(solution, system, solution.policy.tolist(), 1)


@pytest.mark.parametrize("kind", ["ties", "leaky", "branching", "slow"])
def test_any_policy_is_evaluated(kind):
    rng = random.Random(kind)
    for system in systems(kind, 25):
        policy = [rng.randrange(len(actions)) for actions in system]
        evaluation = dpmodel.evaluate(mdp_of(system), policy)
        assert_coefficients(evaluation, system, policy, 2)
        assert max(evaluation.stats.residuals.values()) < 1e-12


def discounted_value(system, policy, beta):
    numerators, denominator = exact.present_value(system, policy)
    rho = exact._q((1 - beta) / beta)
    return [Fraction(str(top(rho) / denominator(rho))) / beta for top in numerators]


@pytest.mark.parametrize("kind", ["ties", "leaky", "branching", "slow"])
@pytest.mark.parametrize("discount", [1e-9, 0.5, 0.999, 1 - 1e-12])
def test_discounted_values_are_optimal(kind, discount):
    beta = Fraction(discount)
    for system in systems(kind, 12):
        solution = dpmodel.solve(mdp_of(system), discount=discount)
        value = discounted_value(system, solution.policy.tolist(), beta)
        # Rewards of both signs cancel, so rounding the data moves a value by this share of all.
        unsigned = [[(abs(r), row) for r, row in actions] for actions in system]
        scale = max(1, *discounted_value(unsigned, solution.policy.tolist(), beta))
        assert np.abs(solution.value - np.array(value, float)).max() <= 1e-14 * scale
        for s, actions in enumerate(system):
            best = max(r + beta * sum(p * value[t] for t, p in row.items()) for r, row in actions)
            assert best - value[s] <= 1e-12 * scale * (1 - beta)


@pytest.mark.parametrize(
    ("K", "bias"),
    [
        (10, 24225775),
        (20, 6572712165785431),
        (40, 5.4601961876737086e32),
        (80, 3.498555782881637e66),
    ],
)
def test_a_stock_that_dies_out_slowly(K, bias):
    system = extinction(K)
    solution = dpmodel.solve(mdp_of(system))
    assert not solution.gain.any()
    assert solution.bias[K] == pytest.approx(bias, rel=1e-12)
    assert exact.is_optimal(system, solution.policy.tolist())


def test_a_slow_leak_beside_an_action_that_does_nothing():
    """Waiting ties in bias, by the cancellation of terms near 1e32, and loses at the next order."""
    system = [
        [(Fraction(0), {s: Fraction(1)}), *actions] for s, actions in enumerate(extinction(40))
    ]
    solution = dpmodel.solve(mdp_of(system))
    assert solution.order == np.inf
    assert exact.is_optimal(system, solution.policy.tolist())


def test_a_risky_start_into_a_slow_leak():
    """Half of the value is 1e32, and the choice is worth about 1."""
    entries = [[(0, {0: 0.5, t: 0.5}) for t in order] for order in ((38, 39, 40), (40, 39, 38))]
    system = extinction(40) + rational(entries)
    assert dpmodel.solve(mdp_of(system)).policy[-2:].tolist() == exact.blackwell(system)[-2:]


def two_wells(rng):
    """A controlled walk with a well at each end, and perhaps an absorbing state behind each."""
    n, absorbing = 2 * rng.randint(8, 16), rng.random() < 0.5

    def row(s, slip):
        if absorbing and s in (0, n - 1):
            return {s: Fraction(1)}
        home = n // 4 if s < n // 2 else 3 * n // 4
        near, far = (s + 1, s - 1) if s < home else (s - 1, s + 1)
        return {near: 1 - slip, min(max(far, 0), n - 1): slip}

    slips = [Fraction(1, 10**k) for k in (2, 3, 5)]
    return [
        [(Fraction(rng.randint(0, 9)), row(s, slip)) for slip in rng.sample(slips, 2)]
        for s in range(n)
    ]


@pytest.mark.parametrize("seed", range(12))
def test_walks_between_two_wells(seed):
    system = two_wells(random.Random(seed))
    solution = dpmodel.solve(mdp_of(system))
    assert exact.is_optimal(system, solution.policy.tolist())
    assert_coefficients(solution, system, solution.policy.tolist(), 0)


def test_the_papers_example():
    system = rational(
        [
            [(1, {0: 0.5, 1: 0.5, 2: 1}), (1, {1: 1})],
            [(1, {0: 1})],
            [(0, {3: 0.5})],
            [(1, {2: 0.5}), (0, {3: 1})],
        ]
    )
    found = dpmodel.evaluate(mdp_of(system), [0, 0, 0, 0])
    assert found.degree == 1
    assert found.gain == pytest.approx([13 / 9, 13 / 9, 0, 0])
    assert found.bias == pytest.approx([-28 / 27, -40 / 27, 2 / 3, 4 / 3])
    assert found.coefficient(1) == pytest.approx([56 / 27, 32 / 9, -16 / 9, -20 / 9])
    assert dpmodel.evaluate(mdp_of(system), [0, 0, 0, 1]).degree == 2
