"""How large a problem exact arithmetic takes on."""

from typing import NoReturn

import numpy as np

from dpmodel.errors import SolveError
from dpmodel.objective import Objective
from dpmodel.system import System

MAX_STATES = 1_000
MAX_TRANSITIONS = 500_000  # summed over the pairs; a pair that only stops counts as one
MAX_HORIZON_TRANSITIONS = 5_000_000  # summed over the periods too
MAX_DIGITS = 100_000  # of a numerator or a denominator
MAX_SOLVE_WORK = 2 * 10**10  # for one linear system: its size squared times its answer's digits

DIGITS_PER_BIT = 0.30103


def check_counts(system: System, objective: Objective) -> None:
    """Refuse a system that has too many states or transitions."""
    if system.n_states > MAX_STATES:
        _refuse(f"handles up to {MAX_STATES:,} states, and this model has {system.n_states:,}")
    transitions = int(np.diff(system.row_starts).clip(min=1)[system.pair_rows].sum())
    if transitions > MAX_TRANSITIONS:
        _refuse(
            f"handles up to {MAX_TRANSITIONS:,} transitions, and this model has {transitions:,}"
        )
    if objective.horizon and transitions * int(objective.horizon) > MAX_HORIZON_TRANSITIONS:
        _refuse(
            f"handles up to {MAX_HORIZON_TRANSITIONS:,} transitions over all periods, and this "
            f"model has {transitions:,} in each of {objective.horizon:,}"
        )


def check_digits(bits: int, n_equations: int = 1) -> None:
    """Refuse numbers of this many bits, as the answer to a system of this many equations."""
    limit = min(MAX_DIGITS, MAX_SOLVE_WORK // n_equations**2)
    if (digits := round(bits * DIGITS_PER_BIT)) > limit:
        where = f" in a class of {n_equations:,} states" if limit < MAX_DIGITS else ""
        _refuse(
            f"handles fractions of up to {limit:,} digits{where}, and this needs about {digits:,}"
        )


def _refuse(reason: str) -> NoReturn:
    raise SolveError(
        f"exact arithmetic {reason}: make the model smaller, or solve it in floating point"
    )
