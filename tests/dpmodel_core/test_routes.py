"""Which route a class takes, what every route guarantees, and the checks on arguments."""

import subprocess
import sys

import class_shapes as shapes
import numpy as np
import pytest
from class_shapes import prepare, reference_solve, residual

from dpmodel_core.routes import Planner, PreparedClass


def with_resets(n):
    """Each state grows older or starts again, which makes one dense column."""
    ages = np.arange(n - 1)
    return shapes.from_edges(n, ages, ages + 1, 0.9) + shapes.from_edges(n, ages + 1, 0, 0.1)


def with_restarts(n):
    """A walk whose first state jumps anywhere, which makes one dense row."""
    return shapes.grid((n,)) + shapes.from_edges(n, 0, np.arange(n), 0.5 / n)


CHOICES = {
    "small and random": (lambda: shapes.random_graph(600, 10), "rook"),
    "small grid": (lambda: shapes.grid((45, 45)), "rook"),
    "band": (lambda: shapes.lattice((50_000,), {(k,): 0.1 for k in (-2, -1, 1, 2)}), "rook"),
    "ring": (lambda: shapes.random_graph(50_000, 1), "rook"),
    "dense column": (lambda: with_resets(50_000), "rook"),
    "dense row": (lambda: with_restarts(50_000), "rook"),
    "bushy tree": (lambda: shapes.shuffled(shapes.tree(20_000, 5)), "rook"),
    "queues": (lambda: shapes.queues(100), "dissection"),
    "shuffled grid": (lambda: shapes.shuffled(shapes.grid((100, 100))), "dissection"),
    "cube": (lambda: shapes.grid((16, 16, 16)), "dissection"),
    "grid with resets": (lambda: shapes.queues(100) + with_resets(10_000) / 100, "dissection"),
    "random": (lambda: shapes.random_graph(2000, 10), "krylov"),
    "large and random": (lambda: shapes.random_graph(30_000, 10), "krylov"),
    "sparse and random": (lambda: shapes.random_graph(10_000, 3), "krylov"),
    "seven dimensions": (lambda: shapes.grid((4,) * 7, 0.05, 0.07), "krylov"),
}


@pytest.mark.parametrize("name", CHOICES)
def test_the_route_follows_the_structure(name):
    build, route = CHOICES[name]
    rates = build()
    prepared = prepare(rates)
    b = np.random.default_rng(0).random(rates.shape[0])
    x, offset, _ = prepared.solve(b)
    assert prepared.route == route
    # The gain is a sum over all states, whose rounding lands in the anchor's equation.
    assert residual(rates, 0, b, x, offset) < len(b) * np.finfo(float).eps


def test_a_flow_that_runs_one_way_takes_rook_lu_and_is_ordered_only_once():
    # Stock grows along three axes, and a full store is emptied.
    moves = {(i, j, k): 0.1 for i in (0, 1, 2) for j in (0, 1) for k in (0, 1)}
    planner = Planner()
    for side in (20, 21):
        rates = shapes.lattice((side,) * 3, moves) + shapes.from_edges(side**3, [side**3 - 1], 0, 1)
        rates = shapes.shuffled(rates)
        prepared = prepare(rates, planner=planner)
        assert prepared.route == "rook"
        assert prepared.entries < prepare(rates, route="dissection").entries / 2
    assert planner.orderings == 1


def random_class(rng):
    n = int(rng.integers(2, 150))
    kind = rng.integers(4)
    if kind == 0:
        rates = shapes.random_graph(n, int(rng.integers(1, 6)), rng)
    elif kind == 1:
        rates = shapes.grid(tuple(rng.integers(2, 6, rng.integers(1, 4))))
    elif kind == 2:
        rates = shapes.tree(n, int(rng.integers(1, 40)))
    else:
        rates = shapes.queues(int(rng.integers(2, 12)))
    rates = shapes.shuffled(rates, rng)
    rates.data *= 10 ** rng.uniform(-rng.choice([0, 1, 8]), 0, rates.nnz)
    n = rates.shape[0]
    leaking = (rng.random(n) < rng.choice([0.05, 1])) & (rng.random() < 0.6)
    return rates, leaking * 10.0 ** -rng.integers(0, 30)


@pytest.mark.parametrize("route", ["rook", "dissection"])
@pytest.mark.parametrize("seed", range(60))
def test_direct_routes_keep_every_digit_of_sums_of_positive_terms(route, seed):
    rng = np.random.default_rng(seed)
    rates, outflow = random_class(rng)
    n = len(outflow)
    b = rng.random(n)
    prepared = prepare(rates, outflow, route=route, guess=int(rng.integers(n)))
    x, offset, _ = prepared.solve(b)
    true_x, true_offset, visits = reference_solve(rates, outflow, b, prepared.anchor)
    assert prepared.route == route
    assert offset == pytest.approx(float(true_offset), rel=1e-13)
    if outflow.any():
        entering = rng.random(n)
        values = true_x + true_offset
        assert prepared.visits(entering) @ b == pytest.approx(float(entering @ values), rel=1e-10)
    else:
        np.testing.assert_allclose(prepared.stationary(), visits / visits.sum(), rtol=1e-13)
        assert visits.max() <= 33
    assert x[prepared.anchor] == 0
    assert residual(rates, outflow, b, x, offset) < 1e-12


@pytest.mark.parametrize("seed", range(120))
def test_krylov_is_within_its_stated_errors_or_falls_back(seed):
    rng = np.random.default_rng(seed)
    rates, outflow = random_class(rng)
    b = rng.normal(size=len(outflow)) * 10.0 ** rng.integers(-200, 200)
    prepared = prepare(rates, outflow, route="krylov")
    x, offset, errors = prepared.solve(b)
    assert residual(rates, outflow, b, x, offset) < 1e-12
    assert (errors is None) == (prepared.route != "krylov")
    if errors:
        # Elimination needs a better anchor than iteration does.
        true_x, true_offset, _ = reference_solve(rates, outflow, b, prepare(rates, outflow).anchor)
        shift = true_x[prepared.anchor]
        assert abs(x - (true_x - shift)).max() <= errors[0]
        assert abs(offset - true_offset - shift * outflow.any()) <= errors[1]


def test_modest_classes_never_import_scipy_linalg():
    script = """
import sys, numpy as np
from dpmodel_core.routes import PreparedClass
PreparedClass(np.arange(3), np.int32([1, 0]), np.ones(2), np.zeros(2), route="dissection")
sys.exit("scipy.linalg" in sys.modules)
"""
    subprocess.run([sys.executable, "-P", "-c", script], check=True)


def ring(**changes):
    arrays = {
        "starts": np.int64([0, 2, 3, 4]),
        "indices": np.int32([1, 2, 2, 0]),
        "rates": np.full(4, 0.5),
        "outflow": np.zeros(3),
    }
    return PreparedClass(**arrays | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"starts": np.int64([])}, "two states"),
        ({"starts": np.int64([0, 4])}, "two states"),
        ({"starts": np.int64([0, 3, 2, 4])}, "starts"),
        ({"starts": np.int64([0, 2, 3, 5])}, "starts"),
        ({"starts": np.int32([0, 2, 3, 4])}, "dtype"),
        ({"indices": np.int32([])}, "a rate from each"),
        ({"indices": np.int32([1, 3, 2, 0])}, "outside"),
        ({"indices": np.int32([-1, 2, 2, 0])}, "outside"),
        ({"indices": np.int32([2, 1, 2, 0])}, "unsorted"),
        ({"indices": np.int32([1, 1, 2, 0])}, "repeated"),
        ({"indices": np.int32([0, 1, 2, 0])}, "itself"),
        ({"indices": np.int32([1, 2, 2, 1])}, "reach"),
        ({"rates": np.ones(3)}, "length"),
        ({"rates": np.ones(8)[::2]}, "contiguous"),
        ({"rates": np.array([1, 0, 1, 1.0])}, "positive"),
        ({"rates": np.array([1, np.nan, 1, 1])}, "finite"),
        ({"rates": np.full(4, 1e308)}, "too large"),
        ({"outflow": np.zeros(4)}, "length"),
        ({"outflow": np.array([0, -1.0, 0])}, "negative"),
        ({"route": "fast"}, "route"),
        ({"guess": 3}, "guess"),
        ({"threads": 0}, "threads"),
    ],
)
def test_malformed_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        ring(**changes)


def test_malformed_vectors_and_senseless_questions_are_refused():
    for call, message in [
        (lambda: ring().solve(np.ones(2)), "length"),
        (lambda: ring().solve(np.full(3, np.inf)), "finite"),
        (lambda: ring().solve(np.ones(3), guess=np.ones(4)), "length"),
        (lambda: ring().visits(np.ones(3)), "recurrent"),
        (lambda: ring(outflow=np.ones(3)).visits(np.ones(0)), "length"),
        (lambda: ring(outflow=np.ones(3)).stationary(), "transient"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
