import numpy as np
import pytest
import scipy.sparse as sp
from lu_cases import (
    SHAPES,
    SIZES,
    backward_error,
    factor,
    factor_generator,
    generator_matrix,
    random_matrix,
    random_rates,
)


def assert_solves_as_well_as_fresh_factors(lu, matrix, column, values, rng):
    replaced = matrix.toarray()
    replaced[:, column] = values
    updated, fresh = lu.replace_column(column, values), factor(replaced)
    assert (abs(updated.multipliers) <= 1).all()
    b = rng.normal(size=lu.n)
    for transposed, system in [(False, replaced), (True, replaced.T)]:
        error = backward_error(system, updated.solve(b, transposed=transposed), b)
        x = fresh.solve_leading(b, size=lu.n, transposed=transposed)
        assert error <= 10 * max(backward_error(system, x, b), np.finfo(float).eps)
    return updated


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("pivoting", ["rook", "partial"])
def test_any_column_can_be_replaced(shape, pivoting):
    rng = np.random.default_rng(1)
    interchanges = eliminations = 0
    for n in SIZES:
        matrix = random_matrix(rng, shape, n)
        lu = factor(matrix, pivoting=pivoting)
        before = lu.solve(np.ones(n))
        for column in lu.pivot_columns[[0, n // 2, -1]]:
            values = rng.normal(size=n)
            updated = assert_solves_as_well_as_fresh_factors(lu, matrix, column, values, rng)
            interchanges += updated.interchanges
            eliminations += updated.eliminations
        assert updated.eliminations == 0  # the last pivot's column needs none
        assert (lu.solve(np.ones(n)) == before).all()
    assert 0 < interchanges < eliminations


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("subtraction_free", [False, True])
def test_ones_in_any_column_make_a_recurrent_class_nonsingular(shape, subtraction_free):
    rng = np.random.default_rng(2)
    for n in SIZES:
        rates = random_rates(rng, shape, n, 1)
        matrix = generator_matrix(rates)
        lu = factor_generator(rates) if subtraction_free else factor(matrix)
        assert lu.rank == n - 1
        for column in lu.pivot_columns[[0, n // 2, -1]]:
            assert_solves_as_well_as_fresh_factors(lu, matrix, column, np.ones(n), rng)


def test_the_update_gives_the_stationary_distribution_of_a_walk():
    n = 40
    rates = sp.diags_array([np.full(n - 1, 0.25), np.full(n - 1, 0.5)], offsets=[1, -1])
    updated = factor_generator(rates, last=0).replace_column(0, np.ones(n))
    expected = 0.5 ** np.arange(1, n + 1) / (1 - 0.5**n)
    np.testing.assert_allclose(updated.solve(np.eye(n)[0], transposed=True), expected, rtol=1e-14)


def test_an_interchange_avoids_a_tiny_pivot():
    # Without one the multiplier is 1e10, and the answer loses ten digits.
    lu = factor(np.array([[1.0, 1.0], [1.0, 1.0 + 1e-10]]), bound=1)
    column = lu.pivot_columns[0]
    replaced = np.array([[1.0, 1.0], [1.0, 1.0 + 1e-10]])
    replaced[:, column] = [0.3, -0.7]
    updated = lu.replace_column(column, np.array([0.3, -0.7]))
    assert updated.interchanges == 1
    b = np.array([0.1, 0.9])
    np.testing.assert_allclose(updated.solve(b), np.linalg.solve(replaced, b), rtol=1e-14)


def test_a_singular_replacement_is_refused_when_solved():
    updated = factor(np.eye(3)).replace_column(0, np.array([0.0, 1.0, 0.0]))
    assert updated.pivot == 0
    with pytest.raises(ZeroDivisionError, match="singular"):
        updated.solve(np.ones(3))
