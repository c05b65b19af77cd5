"""The distributions against scipy.stats and their moments."""

import math

import numpy as np
import pytest
from compiling import compiled, refusal, rows
from scipy import stats


def chances(distribution, top=400):
    text = f"state x in 0..{top} action a {{ x' ~ {distribution} }}"
    row = compiled(text).transitions[[0]].toarray()[0]
    return row[: np.flatnonzero(row)[-1] + 1]


def with_tail(law, top):
    return [*law.pmf(np.arange(top)), law.sf(top - 1)]


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        ("bernoulli(1e-20)", [1, 1e-20]),
        ("uniform(1, 3)", [0, 1 / 3, 1 / 3, 1 / 3]),
        ("categorical([0.7, 0, 0.2, 0.1])", [0.7, 0, 0.2, 0.1]),
        ("{1: 0.25, 0: 0.5, (2 - 1): 0.25}", [0.5, 0.5]),
        ("binomial(0, 0.3)", [1]),
        ("binomial(3, 0)", [1]),
        ("binomial(3, 1)", [0, 0, 0, 1]),
        ("binomial(300, 0.3)", stats.binom(300, 0.3).pmf(np.arange(301))),
        ("binomial(5, 1e-12)", stats.binom(5, 1e-12).pmf(np.arange(6))),
        ("poisson(0)", [1]),
        ("poisson(3, 0)", [1]),
        ("poisson(3, 4)", with_tail(stats.poisson(3), 4)),
        ("poisson(3, 60)", with_tail(stats.poisson(3), 60)),
        ("poisson(300, 250)", with_tail(stats.poisson(300), 250)),
        ("geometric(1)", [1]),
        ("geometric(0, 2)", [0, 0, 1]),
        ("geometric(0.3, 200)", with_tail(stats.geom(0.3, loc=-1), 200)),
        ("negative_binomial(0, 0.5)", [1]),
        ("negative_binomial(3, 0.4, 9)", with_tail(stats.nbinom(3, 0.4), 9)),
        ("negative_binomial(0.5, 0.4, 9)", with_tail(stats.nbinom(0.5, 0.4), 9)),
    ],
)
def test_chances(distribution, expected):
    np.testing.assert_allclose(chances(distribution), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("distribution", "law"),
    [
        ("poisson(3)", stats.poisson(3)),
        ("poisson(0.001)", stats.poisson(0.001)),
        ("geometric(0.2)", stats.geom(0.2, loc=-1)),
        ("negative_binomial(2.5, 0.5)", stats.nbinom(2.5, 0.5)),
    ],
)
def test_without_a_top_the_tail_is_negligible(distribution, law):
    found = chances(distribution)
    top = len(found) - 1
    assert law.sf(top) < 1e-15 <= law.sf(top - 1)
    np.testing.assert_allclose(found, with_tail(law, top), rtol=1e-11)


@pytest.mark.parametrize(
    ("distribution", "of_draw", "mean"),
    [
        ("binomial(5000 * x, 0.3)", "d^2", lambda x: 1050 * x + (1500 * x) ** 2),
        ("poisson(x)", "d^2", lambda x: x + x**2),
        ("negative_binomial(500 * x, 0.1)", "d", lambda x: 4500 * x),
        ("uniform(-x, x)", "d^2", lambda x: x * (x + 1) / 3),
        ("normal(x, 2)", "(d - x)^12", lambda x: 10395 * 2**12),  # 7 nodes are exact to degree 13
        ("normal(0, x, x + 1)", "d^2", lambda x: x**2),
        ("lognormal(x, 0.5, 20)", "d", lambda x: math.exp(x + 1 / 8)),
    ],
)
def test_moments_where_the_arguments_vary(distribution, of_draw, mean):
    mdp = compiled(f"state x in 0..3 action a {{ d ~ {distribution} reward {of_draw} }}")
    assert mdp.rewards.tolist() == pytest.approx([mean(x) for x in range(4)], rel=1e-11)


@pytest.mark.parametrize(
    ("grid", "draw", "row"),
    [
        ("0..4", "spread(1.25)", {1: 0.75, 2: 0.25}),
        ("0..4", "spread(4 + 1e-10)", {4: 1}),
        ("0..4", "spread(1 - 1e-10)", {1: 1}),
        ("4..0 step -2", "spread(0.5)", {1: 0.25, 2: 0.75}),
        ("{10, 0, 2}", "spread(4)", {0: 0.25, 2: 0.75}),
        ("{3}", "spread(3)", {0: 1}),
        ("0..4", "nearest(1.5)", {2: 1}),
        ("-4..0", "nearest(-1.5)", {3: 1}),
        ("0..1 step 0.1", "nearest(0.15)", {2: 1}),
        ("{10, 0, 2}", "nearest(5.9)", {2: 1}),
    ],
)
def test_onto_a_grid(grid, draw, row):
    assert rows(compiled(f"state x in {grid} action a {{ x' ~ {draw} }}"))[0] == row


@pytest.mark.parametrize(
    ("distribution", "message", "state"),
    [
        ("{0: 1.2, 1: 2.0}", "the probabilities sum to 3.2, not 1", 0),
        ("{0: x / 2, 1: 1 - x / 2}", "cannot be negative, but it is -0.5", 3),
        ("[[0.5, 0.5]][0]", "a list is used as a distribution", 0),
        ("categorical([])", "sum to 0", 0),
        ("bernoulli(x // 2 * 1.5)", "cannot be above 1, but it is 1.5", 2),
        ("binomial(x / 2, 0.5)", "whole number, not 0.5", 1),
        ("uniform(x, 2)", "uniform(3, 2) has no outcomes", 3),
        ("poisson(1 - x, 3)", "the mean cannot be negative", 2),
        ("geometric(x / 3)", "has no end", 0),
        ("normal(1, 0, x)", "count of nodes", 0),
        ("spread(x * 1.5)", "x' would be 4.5, outside 0..3", 3),
        ("nearest(x - 1)", "x' would be -1, outside 0..3", 0),
    ],
)
def test_faulty_distributions(distribution, message, state):
    found = refusal(f"state x in 0..3 action a {{ x' ~ {distribution} }}")
    assert message in found
    assert f"when x = {state}, action a" in found
