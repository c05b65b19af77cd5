"""The compiler's loops over columns, against Python's own arithmetic."""

import numpy as np
import pytest

from dpmodel_core.tables import counts
from dpmodel_core.tables.columns import add_within, gather, sum_groups, unroll_from


def longs(*values):
    return np.array(values, np.int64)


def test_unrolling():
    owners, places = unroll_from(longs(7, 0, -1), longs(2, 0, 3))
    assert (owners.tolist(), places.tolist()) == ([0, 0, 2, 2, 2], [7, 8, -1, 0, 1])


def test_sums_of_groups_in_any_order():
    assert sum_groups(longs(2, 2, 0, 2), np.array([1.0, 2, 4, 8]), 4).tolist() == [4, 0, 11, 0]


def test_a_long_sum_loses_nothing_and_an_endless_one_is_infinite():
    assert sum_groups(np.zeros(10**5, np.int64), np.full(10**5, 0.1), 1)[0] == 10**4
    assert sum_groups(longs(0, 0), np.array([1e308, 1e308]), 1)[0] == np.inf


def test_gathering_leaves_odd_places_to_the_caller():
    assert gather(longs(5, 6), longs(1, 1, 0)).tolist() == [6, 6, 5]
    assert gather(longs(5, 6), longs(2)) is gather(longs(5, 6), longs(-1)) is None


@pytest.mark.parametrize("subtract", [False, True])
@pytest.mark.parametrize("lengths", [(3, 3), (1, 3), (3, 1)])
@pytest.mark.parametrize("bits", [3, 61])
def test_a_sum_is_given_exactly_when_it_is_in_range(subtract, lengths, bits):
    rng = np.random.default_rng(bits)
    for _ in range(200):
        a, b = (rng.integers(1 - 2 ** (bits + 1), 2 ** (bits + 1), n) for n in lengths)
        sums = (a.astype(object) + (-1 if subtract else 1) * b.astype(object)).tolist()
        found = add_within(a, b, subtract, bits)
        expected = sums if all(-(2**bits) <= x < 2**bits for x in sums) else None
        assert (found if found is None else found.tolist()) == expected


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: unroll_from(longs(0), longs(-1)),
        lambda: unroll_from(longs(0), longs(1, 1)),
        lambda: unroll_from(longs(0, 0), longs(2**62, 2**62)),
        lambda: sum_groups(longs(1), np.ones(1), 1),
        lambda: sum_groups(longs(0), np.ones(2), 1),
        lambda: add_within(longs(1, 2), longs(1, 2, 3), False, 61),
        lambda: counts.binomial(longs(-1), np.zeros(1)),
        lambda: counts.binomial(longs(1), np.full(1, np.nan)),
        lambda: counts.poisson(longs(1, 1), np.ones(1)),
        lambda: counts.poisson_tops(np.full(1, np.inf), 1e-15),
    ],
)
def test_malformed_columns_are_refused(misuse):
    with pytest.raises(ValueError):
        misuse()
