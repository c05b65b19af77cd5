import numpy as np
import pytest
import scipy.sparse as sp

from dpmodel_core.paths import Walker, add_along


def int32(values):
    return np.array(values, dtype=np.int32)


def arguments(rows, leaks):
    matrix = sp.csr_array(np.array(rows, dtype=float))
    return {
        "pair_rows": int32(range(len(rows))),
        "starts": matrix.indptr.astype(np.int64),
        "targets": int32(matrix.indices),
        "weights": matrix.data,
        "leaks": np.array(leaks, dtype=float),
        "n_states": matrix.shape[1],
    }


def next_states(walker, n_states, uniforms):
    current = int32([0] * len(uniforms))
    walker.walk(int32([[0] * n_states]), np.array([uniforms], dtype=float), current)
    return current


@pytest.mark.parametrize("seed", range(20))
def test_even_uniforms_fall_on_each_target_in_proportion_to_its_weight(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 40)
    counts = rng.multinomial(64, np.ones(n + 1) / (n + 1))  # the leak's, then each target's
    walker = Walker(**arguments([counts[1:] / 64], [counts[0] / 64]))
    found = next_states(walker, n, np.arange(64) / 64)
    assert np.bincount(found + 1, minlength=n + 1).tolist() == counts.tolist()


def test_rounding_does_not_stop_a_path():
    walker = Walker(**arguments([[0.5, 0.5 - 1e-12]], [0]))
    assert next_states(walker, 2, [0, np.nextafter(1, 0)]).tolist() == [0, 1]


def test_a_path_follows_each_period_s_policy_and_stays_stopped():
    walker = Walker(**arguments([[1, 0], [0, 1], [0, 0]], [0, 0, 1]))
    current = int32([0])
    states, pairs = walker.walk(int32([[0, 2], [1, 2], [0, 2], [0, 0]]), np.zeros((4, 1)), current)
    assert states.ravel().tolist() == [0, 0, 1, -1]
    assert pairs.ravel().tolist() == [0, 1, 2, -1]
    assert current.tolist() == [-1]


def test_add_along_weights_periods_and_skips_stopped_paths():
    sums = np.array([100.0, 0.0])
    add_along(np.array([1.0, 10.0]), int32([[0, 1], [1, -1]]), np.array([1, 0.5]), sums)
    assert sums.tolist() == [106, 10]


@pytest.mark.parametrize(
    "fault",
    [
        {"pair_rows": int32([1])},
        {"targets": int32([0, 2])},
        {"targets": np.array([0, 1], dtype=np.int64)},
        {"starts": np.array([0, 3], dtype=np.int64)},
        {"starts": np.array([], dtype=np.int64)},
        {"weights": np.ones(1)},
        {"weights": np.ones(4)[::2]},
        {"leaks": np.zeros(2)},
        {"n_states": -1},
    ],
)
def test_malformed_rows_are_refused(fault):
    with pytest.raises(ValueError):
        Walker(**arguments([[0.5, 0.5]], [0]) | fault)


@pytest.mark.parametrize(
    ("policy", "current"),
    [
        ([[1, 0]], [0]),
        ([[-1, 0]], [0]),
        ([[0]], [0]),
        ([[0, 0]] * 2, [0]),
        ([[0, 0]], [2]),
        ([[0, 0]], [-2]),
        ([[0, 0]], [0, 0]),
    ],
)
def test_malformed_walks_are_refused(policy, current):
    walker = Walker(**arguments([[0.5, 0.5]], [0]))
    with pytest.raises(ValueError):
        walker.walk(int32(policy), np.zeros((3, 1)), int32(current))


@pytest.mark.parametrize("visited", [[[2]], [[-2]], [[0, 0]], [[0], [0]]])
def test_malformed_sums_are_refused(visited):
    with pytest.raises(ValueError):
        add_along(np.ones(2), int32(visited), np.ones(1), np.zeros(1))
