"""Finite horizons, by backward induction."""

from collections.abc import Iterator

import numpy as np

from dpmodel.errors import SolveError
from dpmodel.mdp import MDP
from dpmodel.objective import Objective
from dpmodel.progress import Progress, ProgressCallback
from dpmodel.solver.structure import as_process
from dpmodel.system import Floats, Offsets
from dpmodel_core.bellman import best_step, policy_step

_MOST_DECISIONS = 10**9  # periods times states; the policy takes 16 bytes for each


def best_schedule(
    mdp: MDP, objective: Objective, threads: int, progress: ProgressCallback | None
) -> tuple[Offsets, Floats]:
    """Return the best pair for each period and state, and the value with every period to go."""
    periods, sign = objective.horizon or 1, -1.0 if objective.minimize else 1.0
    if periods * mdp.n_states > _MOST_DECISIONS:
        raise SolveError(
            f"a policy for {periods:,} periods and {mdp.n_states:,} states is too large to hold; "
            "over so long a horizon, the criterion 'bias' or a discount gives much the same"
        )
    process, schedule = as_process(mdp._system), np.zeros((periods, mdp.n_states), np.int64)
    value = sign * terminal_values(mdp)
    for period, later in _backwards(value, objective, progress):
        best_step(process, sign, later, value, schedule[period], threads)
    return schedule, sign * value + 0.0


def schedule_value(mdp: MDP, objective: Objective, schedule: Offsets, threads: int) -> Floats:
    """Return the value of a policy that has a row of pairs for each period, or one for all."""
    process, value = as_process(mdp._system), terminal_values(mdp)
    for period, later in _backwards(value, objective, None):
        pairs = schedule[period] if schedule.ndim == 2 else schedule
        policy_step(process, 1.0, later, value, pairs, threads)
    return value


def terminal_values(mdp: MDP) -> Floats:
    terminal = mdp._notes.terminal
    return np.zeros(mdp.n_states) if terminal is None else terminal.astype(np.float64)


def _backwards(
    value: Floats, objective: Objective, progress: ProgressCallback | None
) -> Iterator[tuple[int, Floats]]:
    """Yield each period, last first, with the discounted `value`, which the caller then updates."""
    periods = objective.horizon or 1
    for period in reversed(range(periods)):
        if progress is not None:
            progress(Progress("periods", periods - 1 - period, periods))
        yield period, value * (1.0 if objective.discount is None else objective.discount)
        if not np.isfinite(value).all():
            raise SolveError(
                f"with {periods - period:,} periods to go the values are beyond the range of a "
                "double, 1e308. Try smaller units, a shorter horizon, or --exact"
            )
