"""A policy as the columns of a table."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dpmodel.mdp import MDP
from dpmodel.mdp.names import Column
from dpmodel.mdp.system import Integers


def policy_columns(mdp: MDP, pairs: Integers) -> dict[str, Column]:
    """Return the state variables, `action`, and its arguments.

    An argument that a state's action lacks is None. A name that is taken is prefixed with
    `state.` or `action.`, which no name in a model can hold.
    """
    reserved = {"action", "gain", "bias", "value"}
    states = _renamed(mdp._notes.states.columns(), reserved, "state")
    names, arguments = _action_columns(mdp, pairs)
    return {**states, "action": names, **_renamed(arguments, reserved | set(states), "action")}


def _renamed(columns: dict[str, Column], taken: Iterable[str], prefix: str) -> dict[str, Column]:
    return {f"{prefix}.{name}" if name in taken else name: c for name, c in columns.items()}


def _action_columns(mdp: MDP, pairs: Integers) -> tuple[Column, dict[str, Column]]:
    """Return the name of each pair's action, and a column for each argument of any action."""
    actions = mdp._notes.actions
    if actions is None:
        return mdp._policy_numbers(pairs), {}
    kinds, rows = actions.locate(pairs)
    parts: dict[str, list[tuple[NDArray[np.intp], Column]]] = {}
    for number, kind in enumerate(actions.kinds):
        if kind.arguments:
            states = np.flatnonzero(kinds == number)
            for name, column in kind.arguments.items():
                parts.setdefault(name, []).append((states, column[rows[states]]))
    names = np.array([kind.name for kind in actions.kinds])[kinds]
    return names, {name: _joined(pieces, len(pairs)) for name, pieces in parts.items()}


def _joined(pieces: list[tuple[NDArray[np.intp], Column]], n_states: int) -> Column:
    for states, values in pieces:
        if len(states) == n_states:
            return values
    column = np.full(n_states, None, object)
    for states, values in pieces:
        column[states] = values
    return column
