"""The examples give the arrays of the benchmark families, and the answers of the literature."""

import math
from fractions import Fraction

import families
import numpy as np
import pytest
from compiling import example
from pytest import approx

import dpmodel


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("fishery", {"K": 1}),
        ("fishery", {"K": 300}),
        ("fishery", {"K": 77, "r": 1.0, "price": 2.5, "cost": 0}),
        ("forest", {"S": 1}),
        ("forest", {"S": 70_001}),
        ("forest", {"S": 5, "fire": 0, "r1": -1.5}),
        ("forest", {"S": 5, "fire": 1}),
        ("forest", {"S": 5, "fire": 1e-13}),
        ("portfolio", {"N": 1}),
        ("portfolio", {"N": 20_000, "fee": 0.3}),
        ("tandem", {"N": 0}),
        ("tandem", {"N": 200}),
        ("tandem", {"N": 7, "arrive": 0}),
    ],
)
def test_arrays_equal_those_of_the_families(name, params):
    states, rewards, transitions = families.FAMILIES[name](**params)
    mdp = example(name, **params)
    np.testing.assert_array_equal(mdp.pair_states, states)
    np.testing.assert_allclose(mdp.rewards, rewards, rtol=1e-15)
    np.testing.assert_array_equal(mdp.transitions.indptr, transitions.indptr)
    np.testing.assert_array_equal(mdp.transitions.indices, transitions.indices)
    np.testing.assert_allclose(mdp.transitions.data, transitions.data, rtol=1e-14)
    assert not mdp._system.leaks.any()


def names(solution):
    return [solution.action(i).name for i in range(solution.mdp.n_states)]


def arguments(solution, name):
    return [solution.action(i).arguments[name] for i in range(solution.mdp.n_states)]


def test_aquaculture():
    mdp = example("aquaculture")
    assert (mdp.n_states, mdp.n_pairs) == (11_544, 34_680)
    assert mdp.state(mdp.initial) == {"month": 3, "market": "low", "fish": 0, "weight": 0.25}
    assert dpmodel.solve(mdp).gain == approx(14.86978022162889, rel=1e-11)


def test_now_or_later():
    mdp = example("now_or_later")
    assert names(dpmodel.solve(mdp, discount=10 / 11 - 1e-6))[0] == "grab"
    assert names(dpmodel.solve(mdp, discount=10 / 11 + 1e-6))[0] == "linger"
    assert dpmodel.solve(mdp, discount=0.95).value == approx([-8.57142857, -20])
    best, other = dpmodel.solve(mdp), dpmodel.evaluate(mdp, [1, 0])
    assert (best.gain, other.gain) == (approx([-1, -1]), approx([-1, -1]))
    assert (best.bias[0], other.bias[0]) == approx((12, 11))


def test_multichain():
    solution = dpmodel.solve(example("multichain"))
    assert names(solution) == ["stay", "move", "stay"]
    assert (solution.gain, solution.bias) == (approx([3, 2, 2]), approx([0, -1, 0]))


def test_two_loops():
    mdp = example("two_loops")
    solution = dpmodel.solve(mdp)
    assert solution.action(place="A").arguments == {"to": "B"}
    assert (solution.gain, solution.bias) == (approx([1, 1, 1]), approx([1 / 2, -1 / 2, 3 / 2]))
    assert dpmodel.evaluate(mdp, [1, 0, 0]).gain == approx([1, 1, 1])


def test_admission():
    policies = [dpmodel.evaluate(example("admission", limit=n), "up_to_limit") for n in range(1, 5)]
    assert [policy.gain[0] for policy in policies] == approx([25, 30, 30, 28])
    for criterion in ("bias", "blackwell"):
        solution = dpmodel.solve(example("admission"), criterion)
        admitted = [n for n in range(21) if solution.action(queue=n, knocking=1).name == "admit"]
        assert admitted == [0, 1, 2]


def test_taxicab():
    mdp = example("taxicab")
    solution = dpmodel.solve(mdp)
    assert solution.policy.tolist() == [1, 1, 1]
    assert solution.gain == approx([1588 / 119] * 3, rel=1e-14)
    values = dpmodel.solve(mdp, discount=0.9).value
    assert values == approx([121.653471, 135.306276, 122.836903], abs=1e-6)
    exact = mdp._notes.rational()
    assert exact.rewards[:3] == [8, Fraction(11, 4), Fraction(17, 4)]


def test_forest_of_mdptoolbox():
    mdp = example("forest", S=3)
    solution = dpmodel.solve(mdp)
    assert (names(solution), solution.gain) == (["wait"] * 3, approx([3.24] * 3))
    assert dpmodel.solve(mdp, discount=0.9).value == approx([26.244, 29.484, 33.484])


def test_reservoir():
    solution = dpmodel.solve(example("reservoir"))
    steps = np.flatnonzero(np.diff(arguments(solution, "release"))) + 1
    assert steps.tolist() == [3, 10, 16, 21, 26]
    assert solution.value[[0, 30]] == approx([338.41645251, 651.27787278], abs=1e-8)


def test_car_rental():
    values = dpmodel.solve(example("car_rental")).value
    assert values[[0, -1]] == approx([421.414063, 636.989607], abs=1e-6)


def test_wolves():
    solution = dpmodel.solve(example("wolves"))
    assert arguments(solution, "cull") == [max(0, math.ceil(1.25 * n - 200)) for n in range(251)]
    assert solution.value[100] == approx(1872.033361, abs=1e-6)


def test_slow_absorption():
    assert dpmodel.solve(example("slow_absorption")).value[20] == approx(1_572_862, rel=1e-12)
    chance = dpmodel.solve(example("slow_absorption", per_step=0, at_left=1)).value[20]
    assert chance == approx(0.7, rel=1e-12)


def test_the_platelet_bank():
    """The cost per day is that of a linear program, built apart from the compiler."""
    mdp = example("platelets")
    solution = dpmodel.solve(mdp)
    assert solution.gain == approx(641.26154632, rel=1e-9)
    assert solution.action(mdp.state(5)) == solution.action(5)
    assert "Long-run cost per period" in str(dpmodel.summarize(solution))
