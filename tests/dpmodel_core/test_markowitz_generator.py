from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from lu_cases import (
    SHAPES,
    SIZES,
    assert_multiplies_back,
    backward_error,
    factor_generator,
    generator_matrix,
    random_rates,
    triangles,
)


def walk(n, up, down):
    return sp.diags_array([np.full(n - 1, up), np.full(n - 1, down)], offsets=[1, -1]).tocsr()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("recurrent", [False, True])
@pytest.mark.parametrize("free", [False, True])
def test_factors_multiply_back_with_their_signs_and_bounds(shape, recurrent, free):
    rng = np.random.default_rng(1)
    for n in [*SIZES, *([] if shape == "dense" else [900])]:
        rates, outflow = random_rates(rng, shape, n, 4), np.zeros(n)
        outflow[rng.integers(n, size=3)] = 0 if recurrent else 0.1
        last = None if free else rng.integers(n)
        lu = factor_generator(rates, outflow, last=last)
        matrix, (lower, upper) = generator_matrix(rates, outflow), triangles(lu)
        assert_multiplies_back(lu, matrix)
        assert (lu.pivot_rows == lu.pivot_columns).all()
        assert free or lu.pivot_rows[-1] == last
        assert lu.rank == n - recurrent
        assert (lu.pivots[: lu.rank] > 0).all()
        assert (lu.pivots[lu.rank :] == 0).all()
        assert (sp.tril(lower, -1).data <= 0).all()
        assert (sp.triu(upper, 1).data <= 0).all()
        assert (lower[: n if free else n - 1].data >= -2).all()
        assert (abs(upper).max(axis=1).toarray().ravel() <= lu.pivots).all()
        if not recurrent:
            b = rng.normal(size=n)
            assert backward_error(matrix, lu.solve(b), b) < 1e-14
            assert backward_error(matrix.T, lu.solve(b, transposed=True), b) < 1e-14


def exact_factors(rates, outflow, order):
    """Ordinary elimination in fractions: L below the diagonal, and U on and above it."""
    a = [[-Fraction(w) for w in row] for row in rates.toarray()[np.ix_(order, order)]]
    for k, row in enumerate(a):
        row[k] = Fraction(outflow[order[k]]) - sum(row)
    for k, pivot_row in enumerate(a):
        for row in a[k + 1 :]:
            if row[k]:
                row[k] /= pivot_row[k]
                for j in range(k + 1, len(a)):
                    row[j] -= row[k] * pivot_row[j]
    return np.array(a, float)


@pytest.mark.parametrize(
    ("shape", "n"), [("dense", 12), ("random", 36), ("grid", 40), ("band", 60), ("arrow", 60)]
)
def test_every_entry_is_accurate_however_slow_the_leak(shape, n):
    rng = np.random.default_rng(2)
    rates, outflow = random_rates(rng, shape, n, 12), np.zeros(n)
    outflow[1] = 1e-30
    lu = factor_generator(rates, outflow, last=n - 2)
    lower, upper = triangles(lu)
    expected = exact_factors(rates, outflow, lu.pivot_rows)
    np.testing.assert_allclose((sp.tril(lower, -1) + upper).toarray(), expected, rtol=1e-14)


@pytest.mark.parametrize("n", [10, 50, 1000])
def test_time_to_leave_against_a_drift_matches_the_closed_form(n):
    up, down = Fraction(0.55), Fraction(0.35)
    outflow = np.zeros(n)
    outflow[0] = down
    lu = factor_generator(walk(n, 0.55, 0.35), outflow, last=n - 1)
    from_lowest = ((up / down) ** n - 1) / (up - down)
    assert lu.rank == n
    assert lu.solve(np.ones(n))[0] == pytest.approx(float(from_lowest), rel=n * 1e-15)


@pytest.mark.parametrize(("n", "down"), [(8, 1e-60), (3000, 0.1)])
def test_an_underflow_stops_at_a_state_that_serves_better_as_the_last(n, down):
    rates = walk(n, 0.9, down)
    stopped = factor_generator(rates, last=0)
    assert stopped.rank < n - 1
    assert sorted(stopped.pivot_rows) == list(range(n))
    better = stopped.pivot_rows[stopped.rank]
    assert better * np.log10(0.9 / down) > 280  # its stationary weight over that of state 0
    assert factor_generator(rates, last=n - 1).rank == n - 1
    with pytest.raises(ZeroDivisionError, match="stopped"):
        stopped.replace_column(0, np.ones(n))


@pytest.mark.parametrize("n", [2, 500])
def test_a_second_closed_class_stops_the_elimination(n):
    lu = factor_generator(sp.block_diag([walk(n, 0.5, 0.5)] * 2), last=2 * n - 1)
    assert lu.rank < 2 * n - 1
    assert lu.pivot_rows[lu.rank] < n


@pytest.mark.parametrize("shape", ["band", "arrow"])
@pytest.mark.parametrize("last", [None, 0, 7])
@pytest.mark.parametrize("transposed", [False, True])
def test_work_grows_linearly_with_bands_and_dense_lines(shape, last, transposed):
    costs = []
    for n in (15_000, 150_000):
        rates = random_rates(np.random.default_rng(3), shape, n, 1)
        outflow = np.full(n, 1e-3)
        lu = factor_generator(rates.T if transposed else rates, outflow, last=last)
        np.testing.assert_allclose(lu.solve(outflow), 1, rtol=1e-11)  # A e is the outflow
        assert lu.dense_steps < 100
        costs.append(lu.work + lu.visits + lu.entries)
    assert costs[1] < 12 * costs[0]


def test_a_weight_that_decays_along_a_path_ends_at_zero():
    # 0.9 times the fourth subnormal number rounds to the same number.
    n = 20_000
    rates = sp.lil_array(walk(n, 0.9, 0.0))
    rates[1:, 0] = 0.1
    lu = factor_generator(rates, last=0)
    multipliers = abs(lu.lower()[0])
    assert lu.rank == n - 1
    assert multipliers[multipliers > 0].min() >= np.finfo(float).tiny


def test_fill_on_a_grid_is_within_that_of_nested_dissection():
    side = 60
    line = walk(side, 0.25, 0.25)
    lu = factor_generator(sp.kronsum(line, line))
    assert lu.entries / 2 < 31 / 4 * side**2 * np.log2(side)  # George (1973)
    assert lu.work / 2 < 829 / 84 * side**3


@pytest.mark.parametrize(("shape", "n"), [("random", 1500), ("dense", 200), ("band", 5000)])
def test_a_budget_stops_only_the_factors_that_would_pass_it(shape, n):
    rates = random_rates(np.random.default_rng(4), shape, n)
    outflow = np.ones(n)
    full = factor_generator(rates, outflow)
    within = factor_generator(rates, outflow, budget=2 * full.work)
    assert within.pivots.tobytes() == full.pivots.tobytes()
    with pytest.raises(RuntimeError, match="multiply-adds"):
        factor_generator(rates, outflow, budget=full.work // 50)
