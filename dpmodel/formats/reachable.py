"""Keep only the states that some policy can reach from the initial one."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dpmodel.errors import ModelError
from dpmodel.mdp import MDP
from dpmodel.system import System
from dpmodel_core.tarjan import class_labels

Flags = NDArray[np.bool_]


def reachable_part(mdp: MDP) -> MDP:
    """Return the model on those states, which keep their order and their names."""
    system, notes = mdp._system, mdp._notes
    states, rows = _reached(system, notes.initial)
    if states.all():
        return mdp
    pairs = np.repeat(states, np.diff(system.pair_starts))
    codes = np.flatnonzero(states) if notes.states.codes is None else notes.states.codes[states]
    actions = notes.actions
    kept = replace(
        notes,
        states=replace(notes.states, codes=codes),
        actions=None if actions is None else replace(actions, codes=actions.codes[pairs]),
        numbers=None if notes.numbers is None else notes.numbers[pairs],
        initial=int(states[: notes.initial].sum()),
        terminal=None if notes.terminal is None else notes.terminal[states],
        state_reports={name: values[states] for name, values in notes.state_reports.items()},
        pair_reports={name: values[pairs] for name, values in notes.pair_reports.items()},
        policies={
            name: policy if isinstance(policy, ModelError) else policy[states]
            for name, policy in notes.policies.items()
        },
        rational=None,
    )
    return MDP(_restricted(system, states, pairs, rows), kept)


def _reached(system: System, initial: int) -> tuple[Flags, Flags]:
    """Mark the states and the rows that can be reached.

    States point to their rows, and rows to their targets. If each row also points to the initial
    state, then all that it reaches is one class with it.
    """
    n = system.n_states
    row_targets = np.insert(system.targets, system.row_starts[:-1], initial)
    row_starts = system.row_starts + np.arange(len(system.row_starts))
    labels = class_labels(
        np.concatenate([system.pair_starts[:-1], system.n_pairs + row_starts]),
        np.concatenate([system.pair_rows + np.int32(n), row_targets]),
    )
    reached = labels == labels[initial]
    return reached[:n], reached[n:]


def _restricted(system: System, states: Flags, pairs: Flags, rows: Flags) -> System:
    state_numbers, row_numbers = (np.cumsum(kept, dtype=np.int32) - 1 for kept in (states, rows))
    matrix = system.rows(np.flatnonzero(rows))
    return replace(
        system,
        pair_starts=np.append(0, np.cumsum(np.diff(system.pair_starts)[states])),
        rewards=system.rewards[pairs],
        pair_rows=row_numbers[system.pair_rows[pairs]],
        row_starts=matrix.indptr.astype(np.int64),
        targets=state_numbers[matrix.indices],
        weights=matrix.data,
        leaks=system.leaks[rows],
    )
