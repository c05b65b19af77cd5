"""Goals: the states where a condition holds, and the process whose paths end there."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from dpmodel.errors import ModelError
from dpmodel.mdp.durations import Durations
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.process import MDP, Notes
from dpmodel.mdp.rates import Rates
from dpmodel.mdp.staged import Move, Stage, StagedSystem
from dpmodel.mdp.staged.move import NOWHERE
from dpmodel.mdp.system import ROUNDING, Flags, Floats, RationalSystem, System


def arrival(mdp: MDP, objective: Objective) -> Flags | None:
    """Mark the states of the objective's goal, if it has one."""
    text = objective.reach if objective.until is None else objective.until
    if text is None:
        return None
    if not isinstance(text, str):
        raise ModelError(f"a goal must be the name of a label or a report, not {text!r}")
    return _holds(mdp, text)


def played(mdp: MDP, objective: Objective) -> MDP:
    """Return the process in which every pair of the goal's states stops at once."""
    if (arrived := arrival(mdp, objective)) is None:
        return mdp
    system, notes, is_reach = mdp._held, mdp._notes, objective.reach is not None
    ending, time = np.repeat(arrived, np.diff(system.pair_starts)), notes.time
    if is_reach:
        rewards = np.where(ending, time.clock if isinstance(time, Rates) else 1.0, 0.0)
        terminal: Floats | None = arrived.astype(np.float64)
    else:
        rewards = np.where(ending, 0, system.rewards)
        terminal = None if notes.terminal is None else np.where(arrived, 0, notes.terminal)
    if isinstance(time, Durations):
        time = Durations(
            np.where(ending, 0, time.means), time.drawn.take(~ending[time.drawn.pairs])
        )
    rational = notes.rational and partial(_exactly, notes.rational, arrived, ending, is_reach)
    changed = replace(notes, terminal=terminal, time=time, rational=rational)
    if isinstance(system, StagedSystem):
        return MDP(_stopping_stages(replace(system, rewards=rewards), arrived), changed)
    stopped = _stopping(replace(system, rewards=rewards), ending)
    if is_reach and stopped.process.branching and (leaks := stopped.P.leaks()).min() < 0:
        raise ModelError(
            f"{mdp._describe_pair(int(leaks.argmin()))}: the weights sum to more than 1, so there "
            "is no chance of reaching a goal; 'until' can count what a population earns"
        )
    return MDP(stopped, changed)


def _stopping(system: System, ending: Flags) -> System:
    return replace(
        system,
        pair_rows=np.where(ending, np.int32(len(system.leaks)), system.pair_rows),
        row_starts=np.append(system.row_starts, system.row_starts[-1]),
        leaks=np.append(system.leaks, 1.0),
    )


def _stopping_stages(system: StagedSystem, arrived: Flags) -> StagedSystem:
    """The goal's states give all their pairs to one more move, whose only row stops."""
    counts = (np.diff(system.pair_starts) * arrived).astype(np.int32)
    stop = Stage(
        (1,), (0,), 1, np.zeros(2, np.int64), np.zeros(0, np.int32), np.zeros(0), np.ones(1)
    )
    offsets, ends = np.zeros(max(1, counts.max()), np.int32), np.full(1, NOWHERE, np.int32)
    kept = (replace(move, counts=move.counts * ~arrived) for move in system.moves)
    return replace(
        system, moves=(*kept, Move(counts, np.zeros_like(counts), offsets, (stop,), ends))
    )


def _exactly(
    original: Callable[[], RationalSystem], arrived: Flags, ending: Flags, is_reach: bool
) -> RationalSystem:
    whole, prize = original(), Fraction(is_reach)

    def paid(amounts: list[Fraction], ends: Flags) -> list[Fraction]:
        kept = [Fraction(0)] * len(ends) if is_reach or not amounts else amounts
        return [prize if end else amount for amount, end in zip(kept, ends, strict=True)]

    return replace(
        whole,
        rewards=paid(whole.rewards, ending),
        rows=[{} if end else row for row, end in zip(whole.rows, ending, strict=True)],
        terminal=paid(whole.terminal or [], arrived),
    )


def _holds(mdp: MDP, text: str) -> Flags:
    """Read names joined by `|`, `&` and `!`. A name may hold those signs itself."""
    text = text.strip()
    for name in (f"{text} (label)", text):  # the first is a label beside a reward of its name
        if name in mdp._notes.state_reports or name in mdp._notes.pair_reports:
            return _states_of(mdp, name)
    for sign, join in ("|", np.logical_or), ("&", np.logical_and):
        if len(parts := _split(text, sign)) > 1:
            return reduce(join, (_holds(mdp, part) for part in parts))
    if text.startswith("!"):
        return ~_holds(mdp, text[1:])
    if len(text) > 2 and text[0] + text[-1] in ("()", '""'):
        return _holds(mdp, text[1:-1])
    raise _unknown(mdp._notes, text)


def _states_of(mdp: MDP, name: str) -> Flags:
    """A report holds where it is not 0. One by pair will do, if the state alone settles that."""
    notes, firsts = mdp._notes, mdp._held.pair_starts[:-1]
    if name not in notes.pair_reports:
        holds: Flags = notes.state_reports[name] != 0
        return holds
    amounts = mdp._report_amounts(name, np.ones(mdp.n_pairs))
    by_pair: Flags = amounts != 0
    sizes = np.abs(amounts[by_pair])
    if notes.chance_reports is None:
        if (sizes < 1 - ROUNDING).any():
            _doubt(name, f"is {sizes.min():.6g} in some step, as if it were the chance of an event")
    elif name in notes.chance_reports:
        if isinstance(notes.time, Rates) or (np.abs(sizes - 1) > ROUNDING).any():
            raise _no_goal(name, "depends on what chance decides within a step")
        _doubt(name, "may depend on what chance decides, though its mean is always 0 or 1")
    if (differs := by_pair != by_pair[firsts][mdp.pair_states]).any():
        state = notes.states.describe(int(mdp.pair_states[differs.argmax()]))
        raise _no_goal(name, f"depends on the action in {state}")
    return by_pair[firsts]


def _doubt(name: str, reason: str) -> None:
    warnings.warn(
        f"the report '{name}' {reason}. As a goal it holds wherever its mean is not 0, and so "
        "wherever such an event is possible",
        UserWarning,
        stacklevel=2,
    )


def _no_goal(name: str, reason: str) -> ModelError:
    return ModelError(
        f"the report '{name}' {reason}, and a goal is a set of states. Let the state record the "
        "event: declare 'state seen in 0..1', set seen' = 1 where it happens, and name as the goal "
        "a 'report done = seen == 1' that stands outside the actions and nature"
    )


def _split(text: str, sign: str) -> list[str]:
    """Split at the signs that are outside all brackets and quotes."""
    depth, cuts = 0, [-1]
    for found in re.finditer(r'"[^"]*"|[()|&]', text):
        depth += {"(": 1, ")": -1}.get(found.group(), 0)
        if found.group() == sign and depth == 0:
            cuts.append(found.start())
    return [text[cut + 1 : end] for cut, end in zip(cuts, [*cuts[1:], len(text)], strict=True)]


def _unknown(notes: Notes, name: str) -> ModelError:
    names = {**notes.state_reports, **notes.pair_reports}
    known = f"it has {', '.join(names)}" if names else "it has none"
    return ModelError(
        f"the model has no label or report named '{name}': {known}. "
        "In a model, write one as in 'report done = stock == 0'"
    )
