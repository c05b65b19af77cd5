"""Finite horizons, by backward induction."""

import numpy as np

from dpmodel.errors import SolveError
from dpmodel.mdp import MDP
from dpmodel.objective import Objective
from dpmodel.progress import Progress, ProgressCallback
from dpmodel.system import Floats, Offsets
from dpmodel_core.bellman import best_step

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
    process, schedule = mdp._process, np.zeros((periods, mdp.n_states), np.int64)
    value = sign * terminal_values(mdp)
    for period in reversed(range(periods)):
        if progress is not None:
            progress(Progress("periods", periods - 1 - period, periods))
        later, leads = _discount(objective) * value, np.zeros(len(value))
        best_step(process, sign, later, value, schedule[period], leads, threads)
        _check_range(value)
    return schedule, sign * value + 0.0


def schedule_value(mdp: MDP, objective: Objective, schedule: Offsets) -> Floats:
    """Return the value of a policy that has a row of pairs for each period, or one for all."""
    system, value = mdp._system, terminal_values(mdp)
    repeats = (objective.horizon or 1) if schedule.ndim == 1 else 1
    for pairs in np.atleast_2d(schedule)[::-1]:
        rows, earned = system.rows(system.pair_rows[pairs]), system.rewards[pairs]
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(repeats):
                value = earned + _discount(objective) * (rows @ value)
    _check_range(value)
    return value


def terminal_values(mdp: MDP) -> Floats:
    terminal = mdp._notes.terminal
    return np.zeros(mdp.n_states) if terminal is None else terminal.astype(np.float64)


def _discount(objective: Objective) -> float:
    return 1.0 if objective.discount is None else objective.discount


def _check_range(value: Floats) -> None:
    if not np.isfinite(value).all():
        raise SolveError(
            "the values grow beyond the range of a double, 1e308. Try smaller units, a shorter "
            "horizon, or exact arithmetic (--exact)"
        )
