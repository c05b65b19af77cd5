"""Malformed arguments to the solver's kernels raise errors, and never reach the loops."""

import numpy as np
import pytest

from dpmodel_core.bellman import best_step
from dpmodel_core.classes import Classes
from dpmodel_core.closure import small_closure
from dpmodel_core.expansion import Expansion
from dpmodel_core.gauss_seidel import depth_first_order, sweep
from dpmodel_core.improvement import Contest, leads
from dpmodel_core.occupancy import occupancy
from dpmodel_core.policy_steps import PolicySteps
from dpmodel_core.process import Process
from dpmodel_core.rows import distinct_rows
from dpmodel_core.tarjan import class_labels


def ints(*values):
    return np.array(values, np.int32)


def longs(*values):
    return np.array(values, np.int64)


GOOD = {
    "pair_starts": longs(0, 2, 3),
    "rewards": np.array([1.0, 2, 3]),
    "pair_rows": ints(0, 1, 0),
    "row_starts": longs(0, 2, 3),
    "targets": ints(0, 1, 1),
    "weights": np.array([0.5, 0.5, 1]),
    "leaks": np.zeros(2),
}
PROCESS, PAIRS = Process(**GOOD), longs(0, 2)
BAD_POLICIES = [longs(0), longs(2, 2), longs(-1, 2), longs(0, 3), ints(0, 2), longs(), None]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("pair_starts", longs(0, 3, 3)),
        ("pair_starts", longs(0, 4, 3)),
        ("pair_starts", longs(1, 2, 3)),
        ("pair_rows", ints(0, 2, 0)),
        ("pair_rows", ints(0, -1, 0)),
        ("row_starts", longs(0, 2, 4)),
        ("targets", ints(0, 2, 1)),
        ("targets", ints(1, 0, 1)),
        ("targets", ints(1, 1, 1)),
        ("weights", np.array([0.5, -0.5, 1])),
        ("weights", np.array([0.5, np.nan, 1])),
        ("rewards", np.array([0, np.nan, 1])),
        ("leaks", np.array([0, np.inf])),
        *((name, array[:0]) for name, array in GOOD.items()),
        *((name, array.astype(np.float32)) for name, array in GOOD.items()),
        *((name, np.repeat(array, 2)[::2]) for name, array in GOOD.items()),
        *((name, None) for name in GOOD),
    ],
)
def test_a_malformed_process(name, value):
    with pytest.raises((ValueError, TypeError)):
        Process(**GOOD | {name: value})


@pytest.mark.parametrize("pairs", BAD_POLICIES)
@pytest.mark.parametrize(
    "use",
    [
        lambda pairs: Classes(PROCESS).find(pairs),
        lambda pairs: Expansion(PROCESS, False, 1).set_policy(pairs),
        lambda pairs: Contest(PROCESS, 1).begin(pairs),
        lambda pairs: PolicySteps(PROCESS, 1, 1).take(1, np.zeros(2), pairs, 1),
        lambda pairs: small_closure(PROCESS, pairs, ints(0), 2),
        lambda pairs: sweep(PROCESS, 1, 1, np.zeros(2), np.zeros(2), pairs, ints(0, 1)),
    ],
)
def test_a_malformed_policy(use, pairs):
    with pytest.raises((ValueError, TypeError)):
        use(pairs)


def expanded(process=PROCESS):
    expansion = Expansion(process, False, 1)
    expansion.set_policy(PAIRS)
    expansion.advance()
    return expansion


def begun():
    contest = Contest(PROCESS, 1)
    contest.begin(PAIRS)
    return contest


@pytest.mark.parametrize(
    "call",
    [
        lambda: class_labels(longs(0, 1), ints(1)),
        lambda: class_labels(longs(), ints()),
        lambda: distinct_rows(longs(0, 2), ints(0), np.ones(1), np.zeros(1)),
        lambda: distinct_rows(longs(0, 1), ints(0), np.ones(1), np.zeros(2)),
        lambda: best_step(PROCESS, 1, np.zeros(3), np.zeros(2), longs(0, 0), np.zeros(2), 1),
        lambda: best_step(PROCESS, 1, np.zeros(2), np.zeros(2), PAIRS, np.zeros(4)[::2], 1),
        lambda: sweep(PROCESS, 1, 1, np.zeros(2), np.zeros(2), longs(0, 2), ints(2)),
        lambda: small_closure(PROCESS, PAIRS, ints(2), 2),
        lambda: depth_first_order(None),
        lambda: Expansion(PROCESS, False, 1).advance(),
        lambda: Expansion(PROCESS, False, 1).suggest(np.zeros(3)),
        lambda: Expansion(PROCESS, False, 1).set_policy(PAIRS, np.nan),
        lambda: Contest(PROCESS, 1).narrow(expanded()),
        lambda: begun().narrow(Expansion(PROCESS, False, 1)),
        lambda: begun().narrow(expanded(Process(**GOOD))),
        lambda: begun().probe(expanded()),
        lambda: leads(expanded(), 2, 0),
        lambda: leads(expanded(), 0, 2),
        lambda: occupancy(expanded(), 2),
        lambda: occupancy(Expansion(PROCESS, False, 1), 0),
    ],
)
def test_a_malformed_call(call):
    with pytest.raises((ValueError, TypeError)):
        call()
