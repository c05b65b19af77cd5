"""Whole solves whose classes take the Krylov route, against the defining equations."""

import class_shapes as shapes
import numpy as np
import pytest
import scipy.sparse as sp
from builders import chain

import dpmodel


def mixing(n, total):
    """Random rows, each of which sums to `total`."""
    rates = shapes.random_graph(n, 10)
    return sp.diags_array(total / rates.sum(axis=1)) @ rates


def test_later_orders_of_a_recurrent_class_on_the_krylov_route():
    """Each order solves v^(j-1) = (P - I) v^j. The chain is lazy, so that the orders grow."""
    n = 2000
    weights = mixing(n, 0.01) + 0.99 * sp.eye_array(n)
    rewards = np.random.default_rng(0).random(n)
    solution = dpmodel.solve(chain(weights, rewards))
    assert "Krylov" in solution.stats.classes[0].method
    for order in range(4):
        value, source = solution.coefficient(order), solution.coefficient(order - 1)
        drift = weights @ value - value + rewards * (order == 0)
        np.testing.assert_allclose(drift, source, rtol=0, atol=1e-10 * np.abs(source).max())


@pytest.mark.parametrize("n_ends", [2, 8])
def test_a_class_on_the_krylov_route_that_drains_to_several_gains(n_ends):
    n, rng = 2000, np.random.default_rng(0)
    inside, earned = mixing(n, 0.9), np.arange(1.0, n_ends + 1)
    leaving = 0.1 * rng.dirichlet(np.ones(n_ends), n)
    weights = sp.block_array([[inside, leaving], [None, sp.eye_array(n_ends)]])
    solution = dpmodel.solve(chain(weights, np.r_[np.zeros(n), earned]))
    assert any("Krylov" in kind.method for kind in solution.stats.classes)
    gain = np.zeros(n)
    for _ in range(400):
        gain = inside @ gain + leaving @ earned
    np.testing.assert_allclose(solution.gain[:n], gain, rtol=1e-11)
