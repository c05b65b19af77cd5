"""Policies that draw lots. Each lot becomes one more pair, so that no other code need know."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from dpmodel.errors import ModelError
from dpmodel.mdp.arrays import real_array
from dpmodel.mdp.durations import Durations, Outcomes
from dpmodel.mdp.process import MDP, Notes
from dpmodel.mdp.system import ROUNDING, Floats, Integers, System

CHANCE = "policy.chance"  # a table's heading; a dot keeps it apart from any name in a model


def checked_chances(mdp: MDP, given: Any) -> Floats:
    """Take a chance for each pair, or a table by state and action number."""
    if isinstance(given, Mapping):
        raise ModelError(
            "expected an array, not a dict. A result's mix holds only the states that draw lots, "
            "so give the result itself, as in evaluate(mdp, solution); for lots of your own, give "
            "chances= an array with a chance for each pair, or with a row for each state"
        )
    array = real_array(given, "chances")
    epsilon = float(np.finfo(array.dtype).eps) if array.dtype.kind == "f" else 0.0
    if array.ndim == 2 and len(array) == mdp.n_states:
        array = _by_pair(mdp, array)
    if array.shape != (mdp.n_pairs,):
        raise ModelError(
            f"chances has shape {array.shape}: give one for each of the {mdp.n_pairs} pairs, "
            f"or a row for each of the {mdp.n_states} states"
        )
    chances, starts = array.astype(np.float64), mdp._system.pair_starts
    if (bad := ~((chances >= 0) & (chances < np.inf))).any():
        pair = int(bad.argmax())
        raise ModelError(
            f"{mdp._describe_pair(pair)}: the chance is {chances[pair]}, and must be from 0 to 1"
        )
    sums, counts = np.add.reduceat(chances, starts[:-1]), np.diff(starts)
    if (off := np.abs(sums - 1) > np.maximum(ROUNDING, epsilon * (1 + np.sqrt(counts)))).any():
        state = int(off.argmax())
        raise ModelError(
            f"{mdp._notes.states.describe(state)}: the chances of the actions sum to "
            f"{sums[state]:.12g}, not 1"
        )
    return normalized(mdp._system, chances)


def _by_pair(mdp: MDP, table: Floats) -> Floats:
    places = mdp.pair_states, mdp._numbers(np.arange(mdp.n_pairs))
    if (most := places[1].max()) >= table.shape[1]:
        raise ModelError(f"chances has {table.shape[1]} columns, but there is an action {most}")
    stray = table != 0
    stray[places] = False
    if stray.any():
        state, number = np.argwhere(stray)[0].tolist()
        raise ModelError(f"{mdp._notes.states.describe(state)} has no action {number}")
    return table[places]


def normalized(system: System, weights: Floats) -> Floats:
    """Scale the weights of each state's pairs to a sum of 1."""
    starts = system.pair_starts
    sums: Floats = np.repeat(np.add.reduceat(weights, starts[:-1]), np.diff(starts))
    return weights / sums


def likeliest(system: System, chances: Floats) -> Integers:
    """Return each state's first pair with the highest chance."""
    starts = system.pair_starts
    highest = np.repeat(np.maximum.reduceat(chances, starts[:-1]), np.diff(starts))
    tops = np.flatnonzero(chances == highest)
    return tops[np.searchsorted(tops, starts[:-1])]


def drawing_states(system: System, chances: Floats) -> Integers:
    return np.flatnonzero(np.add.reduceat(chances > 0, system.pair_starts[:-1], dtype=int) > 1)


def with_lots(mdp: MDP, chances: Floats) -> tuple[MDP, Integers]:
    """Return the process with a last pair for each state's lot, and the pairs that are taken."""
    system, notes = mdp._system, mdp._notes
    states = drawing_states(system, chances)
    ends, drawn = system.pair_starts[states + 1], system.pairs_of(states)
    drawn = drawn[chances[drawn] > 0]
    lots = np.searchsorted(ends, drawn, side="right")
    mixing = sp.csr_array(
        (chances[drawn], (lots, np.arange(len(drawn)))), (len(states), len(drawn))
    )
    rows = sp.csr_array(mixing @ system.P.matrix(drawn))
    rows.sum_duplicates()

    def mixed(values: Floats) -> Floats:
        return np.asarray(mixing @ values)

    wider = replace(
        system,
        pair_starts=system.pair_starts + np.searchsorted(states, np.arange(system.n_states + 1)),
        rewards=np.insert(system.rewards, ends, mixed(system.rewards[drawn])),
        pair_rows=np.insert(system.pair_rows, ends, len(system.leaks) + np.arange(len(states))),
        row_starts=np.append(system.row_starts, system.row_starts[-1] + rows.indptr[1:]),
        targets=np.append(system.targets, rows.indices.astype(np.int32)),
        weights=np.append(system.weights, rows.data),
        leaks=np.append(system.leaks, mixed(system.P.leaks(drawn))),
    )
    taken, time = places(system, wider, likeliest(system, chances)), notes.time
    taken[states] = wider.pair_starts[states + 1] - 1
    if isinstance(time, Durations):
        old = time.drawn._replace(pairs=places(system, wider, time.drawn.pairs))
        new = time.outcomes(system, drawn)
        new = new._replace(
            pairs=taken[states[lots[new.pairs]]], chances=new.chances * chances[drawn[new.pairs]]
        )
        time = Durations.of(np.insert(time.means, ends, 0), Outcomes.joined(old, new))
    kept = Notes(notes.states, initial=notes.initial, terminal=notes.terminal, time=time)
    return MDP(wider, kept), taken


def places(system: System, wider: System, pairs: Integers) -> Integers:
    """Return the numbers that pairs have once the lots are added."""
    states = np.searchsorted(system.pair_starts, pairs, side="right") - 1
    moved: Integers = pairs + (wider.pair_starts[states] - system.pair_starts[states])
    return moved
