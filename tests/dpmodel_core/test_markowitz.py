import numpy as np
import pytest
import scipy.sparse as sp
from lu_cases import (
    SHAPES,
    SIZES,
    assert_multiplies_back,
    backward_error,
    factor,
    generator_matrix,
    random_matrix,
    random_rates,
    triangles,
)

PIVOTINGS = ["rook", "partial"]


def assert_bounded(lu, bound, pivoting):
    lower, upper = triangles(lu)
    assert abs(lower).max() <= bound * (1 + 1e-15)
    if pivoting == "rook":
        assert (abs(upper).max(axis=1).toarray().ravel() <= bound * abs(lu.pivots)).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("pivoting", PIVOTINGS)
@pytest.mark.parametrize("bound", [None, 1.0, 10.0])
def test_factors_multiply_back_keep_their_bounds_and_solve(shape, pivoting, bound):
    rng = np.random.default_rng(1)
    for n in SIZES:
        matrix, b = random_matrix(rng, shape, n), rng.normal(size=n)
        lu = factor(matrix, pivoting=pivoting, bound=bound)
        assert lu.rank == n
        assert_multiplies_back(lu, matrix)
        assert_bounded(lu, bound or 2, pivoting)
        assert backward_error(matrix, lu.solve(b), b) < 1e-13
        assert backward_error(matrix.T, lu.solve(b, transposed=True), b) < 1e-13


@pytest.mark.parametrize("shape", SHAPES)
def test_rook_bounds_hold_on_badly_scaled_matrices(shape):
    rng = np.random.default_rng(2)
    for n in SIZES:
        left, right = (sp.diags_array(10 ** rng.uniform(-8, 8, n)) for _ in range(2))
        matrix = left @ random_matrix(rng, shape, n) @ right
        lu = factor(matrix)
        assert_multiplies_back(lu, matrix)
        assert_bounded(lu, 2, "rook")


@pytest.mark.parametrize("n", [6, 100])
def test_rook_pivoting_reveals_a_nearly_singular_triangle(n):
    # Every diagonal is 1, yet the smallest singular value is about 1000 ** (1 - n).
    matrix = sp.eye_array(n) + 1000 * sp.eye_array(n, k=1)
    assert factor(matrix).rank == n - 1


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("pivoting", PIVOTINGS)
@pytest.mark.parametrize("classes", [1, 3, 40])
def test_each_closed_class_lowers_the_rank_by_one(shape, pivoting, classes):
    rng = np.random.default_rng(3)
    sizes = rng.integers(1, 200 // classes + 2, classes)
    matrix = sp.block_diag([generator_matrix(random_rates(rng, shape, n, 1)) for n in sizes], "csr")
    n = sizes.sum()
    matrix = matrix[rng.permutation(n)][:, rng.permutation(n)]
    lu = factor(matrix, pivoting=pivoting)
    assert lu.rank == n - classes
    assert_multiplies_back(lu, matrix)
    assert_bounded(lu, 2, pivoting)

    rows, columns = lu.pivot_rows[: lu.rank], lu.pivot_columns[: lu.rank]
    leading, b = matrix[rows][:, columns], rng.normal(size=n)
    x, y = lu.solve_leading(b), lu.solve_leading(b, transposed=True)
    assert backward_error(leading, x[columns], b[rows]) < 1e-14
    assert backward_error(leading.T, y[rows], b[columns]) < 1e-14
    assert not x[lu.pivot_columns[lu.rank :]].any()
    assert not y[lu.pivot_rows[lu.rank :]].any()


@pytest.mark.parametrize("seed", range(20))
def test_rank_of_sparse_integer_matrices_agrees_with_the_svd(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 120)
    matrix = rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < rng.uniform(0, 4) / n) * 1.0
    lu = factor(matrix)
    assert lu.rank == np.linalg.matrix_rank(matrix)
    assert_multiplies_back(lu, matrix)
    assert_bounded(lu, 2, "rook")


@pytest.mark.parametrize("padding", [0, 60])
@pytest.mark.parametrize(
    ("corner", "rank"),
    [
        ([[1, 0], [0, 4e-11]], 2),
        ([[1, 0], [0, 3e-11]], 1),
        ([[1e6, 1e6], [1e6, 1e6 + 4e-5]], 2),
        ([[1e6, 1e6], [1e6, 1e6 + 3e-5]], 1),
    ],
)
def test_a_pivot_is_judged_against_one_and_against_its_column(corner, rank, padding):
    chain = sp.eye_array(padding + 1) * 4 + sp.eye_array(padding + 1, k=1)
    assert factor(sp.block_diag([corner, chain + chain.T])).rank == rank + padding + 1


def test_a_shuffled_triangle_does_not_fill():
    rng = np.random.default_rng(4)
    n = 2000
    matrix = sp.csr_array(sp.tril(random_rates(rng, "random", n)) + sp.eye_array(n))
    lu = factor(matrix[rng.permutation(n)][:, rng.permutation(n)])
    assert lu.entries <= 1.01 * (matrix.nnz - n)


@pytest.mark.parametrize("pivoting", PIVOTINGS)
@pytest.mark.parametrize("shape", ["band", "arrow"])
@pytest.mark.parametrize("transposed", [False, True])
def test_work_grows_linearly_with_bands_and_dense_lines(shape, pivoting, transposed):
    costs = []
    for n in (2000, 20000):
        matrix = generator_matrix(random_rates(np.random.default_rng(5), shape, n, 0.3), 1.0)
        matrix = matrix.T if transposed else matrix
        lu, b = factor(matrix, pivoting=pivoting), np.ones(n)
        assert backward_error(matrix, lu.solve(b), b) < 1e-13
        assert lu.dense_steps < 100
        costs.append(lu.work + lu.visits + lu.entries)
    assert costs[1] < 12 * costs[0]


@pytest.mark.parametrize("transposed", [False, True])
def test_work_grows_linearly_when_a_line_of_ones_outweighs_all_else(transposed):
    costs = []
    for n in (2000, 20000):
        walk = sp.diags_array([np.full(n - 1, 0.1)] * 2, offsets=[1, -1])
        matrix = sp.hstack([sp.csr_array(np.ones((n, 1))), generator_matrix(walk)[:, 1:]])
        lu = factor(matrix.T if transposed else matrix)
        assert lu.rank == n
        assert_bounded(lu, 2, "rook")
        costs.append(lu.work + lu.visits + lu.entries)
    assert costs[1] < 12 * costs[0]
