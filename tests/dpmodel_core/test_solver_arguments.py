"""Malformed arguments to the solver's kernels raise errors, and never reach the loops."""

import numpy as np
import pytest

from dpmodel_core.evaluate.blocks import Work
from dpmodel_core.evaluate.coefficient import Coefficient
from dpmodel_core.evaluate.expansion import Expansion
from dpmodel_core.evaluate.occupancy import occupancy
from dpmodel_core.graph.tarjan import class_labels
from dpmodel_core.improve.bellman import best_step
from dpmodel_core.improve.comparison import advantages
from dpmodel_core.improve.gauss_seidel import depth_first_order, sweep
from dpmodel_core.improve.policy_steps import PolicySteps
from dpmodel_core.improve.step import ImprovementStep
from dpmodel_core.model.classes import Classes
from dpmodel_core.model.closure import nearest_states, small_closure
from dpmodel_core.model.process import Process
from dpmodel_core.model.products import apply, apply_transposed
from dpmodel_core.tables.rows import distinct_rows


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
        lambda pairs: Expansion(PROCESS, False, 1, Work()).set_policy(pairs),
        lambda pairs: ImprovementStep(PROCESS, 1).begin(pairs),
        lambda pairs: PolicySteps(PROCESS, 1).set_policy(pairs, 1),
        lambda pairs: small_closure(PROCESS, pairs, ints(0), 2),
        lambda pairs: sweep(PROCESS, 1, 1, np.zeros(2), np.zeros(2), pairs, ints(0, 1)),
    ],
)
def test_a_malformed_policy(use, pairs):
    with pytest.raises((ValueError, TypeError)):
        use(pairs)


def expanded(process=PROCESS):
    expansion = Expansion(process, False, 1, Work())
    expansion.set_policy(PAIRS)
    return expansion


def begun():
    step = ImprovementStep(PROCESS, 1)
    step.begin(PAIRS)
    return step


@pytest.mark.parametrize(
    "call",
    [
        lambda: class_labels(longs(0, 1), ints(1)),
        lambda: class_labels(longs(), ints()),
        lambda: distinct_rows(longs(0, 2), ints(0), np.ones(1), np.zeros(1)),
        lambda: distinct_rows(longs(0, 1), ints(0), np.ones(1), np.zeros(2)),
        lambda: best_step(PROCESS, 1, np.zeros(3), longs(0, 2), np.zeros(2), 1),
        lambda: best_step(PROCESS, 1, np.zeros(2), PAIRS, np.zeros(4)[::2], 1),
        lambda: sweep(PROCESS, 1, 1, np.zeros(2), np.zeros(2), longs(0, 2), ints(2)),
        lambda: small_closure(PROCESS, PAIRS, ints(2), 2),
        lambda: nearest_states(PROCESS, ints(2), 2),
        lambda: depth_first_order(None),
        lambda: Expansion(PROCESS, False, 1, Work()).advance(),
        lambda: Expansion(PROCESS, False, 1, Work()).suggest(np.zeros(3)),
        lambda: Expansion(PROCESS, False, 1, Work()).set_policy(PAIRS, np.nan),
        lambda: ImprovementStep(PROCESS, 1).narrow(expanded().advance()),
        lambda: begun().narrow(Coefficient(2)),
        lambda: begun().narrow(expanded(Process(**GOOD)).advance()),
        lambda: begun().probe(expanded().advance()),
        lambda: advantages(expanded().advance(), PAIRS, longs(2), longs(0)),
        lambda: advantages(expanded().advance(), PAIRS, longs(0), longs(2)),
        lambda: expanded().set_rewards(Process(**GOOD), False),
        lambda: PROCESS.with_rewards(np.zeros(2)),
        lambda: apply(PROCESS, PAIRS, np.zeros(3)),
        lambda: apply_transposed(PROCESS, PAIRS, np.zeros(3)),
        lambda: occupancy(expanded(), np.ones(3)),
        lambda: occupancy(expanded(), np.ones(2), np.ones(3)),
        lambda: occupancy(Expansion(PROCESS, False, 1, Work()), np.ones(2)),
    ],
)
def test_a_malformed_call(call):
    with pytest.raises((ValueError, TypeError)):
        call()
