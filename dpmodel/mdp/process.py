"""A decision process: its arrays, and the names of its states and actions."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from dpmodel.errors import ModelError
from dpmodel.mdp.arrays import system_from_pairs
from dpmodel.mdp.constraints import Constraint
from dpmodel.mdp.durations import Durations
from dpmodel.mdp.gymnasium_table import read_gymnasium
from dpmodel.mdp.layouts import pairs_from_layout
from dpmodel.mdp.names import Action, ActionNames, StateNames, Value
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.rates import Rates
from dpmodel.mdp.staged import StagedSystem
from dpmodel.mdp.staged.alike import are_alike
from dpmodel.mdp.system import Flags, Floats, Integers, RationalSystem, System
from dpmodel_core.model.process import Process


@dataclass(frozen=True, eq=False)
class Notes:
    """All that a model says beside its numbers."""

    states: StateNames
    actions: ActionNames | None = None  # without them, an action's name is its number
    numbers: Integers | None = None  # of each pair's action, rising in a state; else its position
    title: str | None = None
    initial: int = 0
    objective: Objective = field(default_factory=Objective)
    terminal: Floats | None = None
    state_reports: Mapping[str, Floats] = field(default_factory=dict)
    pair_reports: Mapping[str, Floats] = field(default_factory=dict)
    # An action number for each state; a faulty policy is an error only for whoever asks for it.
    policies: Mapping[str, Integers | ModelError] = field(default_factory=dict)
    rational: Callable[[], RationalSystem] | None = None  # must pickle
    # Older pickles lack the rest, and find these defaults on the class.
    time: Rates | Durations | None = None  # without it, each step takes one period
    constraints: tuple[Constraint, ...] = ()
    # The reports by pair that are means over what chance decides; None if that is not known.
    chance_reports: frozenset[str] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "chance_reports" not in state:  # an older pickle, whose program can still tell
            state = {**state, "chance_reports": getattr(state["rational"], "chance_reports", None)}
        vars(self).update(state)


class MDP:
    """A finite decision process. Get one from `load`, `Model.compile` or the `from_` methods.

    The state-action pairs are sorted by state, then by action number.
    """

    def __init__(self, system: System | StagedSystem, notes: Notes) -> None:
        self._held = system
        self._notes = notes
        if isinstance(system, System):
            _ = system.process  # fails now, if the arrays break their invariants
        if isinstance(notes.time, Durations):
            notes.time.check(self._system, self._describe_pair)

    @cached_property
    def _system(self) -> System:
        """The flat arrays. Stages are multiplied out on first use, or refuse with a SolveError."""
        return self._held if isinstance(self._held, System) else self._held.multiplied_out()

    @property
    def _process(self) -> Process:
        return self._system.process

    @classmethod
    def from_pairs(
        cls,
        states: ArrayLike,
        rewards: ArrayLike,
        transitions: Any,
        actions: ArrayLike | None = None,
        stochastic: bool = True,
        *,
        terminal: ArrayLike | None = None,
        durations: ArrayLike | None = None,
        reports: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """Build from pairs: pair `k` is in `states[k]`, earns `rewards[k]` and moves by row `k`.

        Its action number is `actions[k]`, or else its position among its state's pairs. With
        `stochastic=False` a row holds non-negative rates with any sum. `terminal` is each state's
        worth at the end of a horizon. `durations` and each of the `reports` have a number for each
        pair; a report that is 1 for all the pairs of some states, and else 0, can be a goal.
        Like a reward, a report counts once for each step, however long: multiply a level, such as
        "is up", by `durations`.
        """
        pairs = system_from_pairs(states, rewards, transitions, actions, stochastic)
        if not isinstance(named := {} if reports is None else reports, Mapping) or not all(
            isinstance(name, str) for name in named
        ):
            raise ModelError(
                "reports must be a dict from names to arrays, with a number for each pair"
            )
        notes = Notes(
            StateNames.numbered(pairs.system.n_states),
            numbers=pairs.numbers,
            objective=Objective("blackwell" if durations is None else "average"),
            terminal=None if terminal is None else pairs.terminal(terminal),
            pair_reports={name: pairs.by_pair(named[name], f"reports[{name!r}]") for name in named},
            time=None if durations is None else Durations(pairs.by_pair(durations, "durations")),
        )
        return cls(pairs.system, notes)

    @classmethod
    def from_arrays(
        cls, P: Any, R: Any, *, layout: str = "ass", terminal: ArrayLike | None = None
    ) -> Self:
        """Build from `P[a][s, t]`, dense or sparse; a reward of -inf bars an action.

        `layout` orders the axes of `P`: "ass" (MDPtoolbox in Python), "sas" (QuantEcon) or "ssa"
        (R, MATLAB). `R` has shape (S,), (S, A), or that of `P`.
        """
        return cls.from_pairs(*pairs_from_layout(P, R, layout), terminal=terminal)

    @classmethod
    def from_gymnasium(cls, env_or_table: Any) -> Self:
        """Build from a Gymnasium environment's table `P`. A step that terminates stops."""
        pairs, initial = read_gymnasium(env_or_table)
        states = StateNames.numbered(pairs.system.n_states)
        return cls(pairs.system, Notes(states, numbers=pairs.numbers, initial=initial))

    @property
    def title(self) -> str | None:
        """The model's title, if it has one."""
        return self._notes.title

    @property
    def initial(self) -> int:
        """The state from which summaries and simulations start."""
        return self._notes.initial

    @property
    def n_states(self) -> int:
        """The number of states."""
        return self._held.n_states

    @property
    def n_pairs(self) -> int:
        """The number of state-action pairs."""
        return self._held.n_pairs

    @cached_property
    def pair_states(self) -> Integers:
        """The state of each pair."""
        states = self._held.pair_states()
        states.flags.writeable = False
        return states

    @property
    def rewards(self) -> Floats:
        """The expected reward of each pair; in continuous time, per unit of time."""
        return self._held.rewards

    @cached_property
    def transitions(self) -> sp.csr_array:
        """The weights, pairs x states. A copy, made on first use, in which no row is shared.

        In continuous time they are the rates of moving to other states.
        """
        if isinstance(time := self._notes.time, Rates):
            return time.of(self._system, np.arange(self.n_pairs))[0]
        return self._held.P.matrix()

    def state(self, index: int, /) -> dict[str, Value]:
        """Return the value of each variable in a state."""
        return self._notes.states.state(self._state_number(index))

    def index(self, /, **values: Value) -> int:
        """Return the number of the state in which the variables have these values."""
        return self._notes.states.index(values)

    def actions(self, index: int | None = None, /, **values: Value) -> dict[int, Action]:
        """Return a state's actions by their numbers. Give the state's number, or its variables."""
        state = self._find_state(index, values)
        pairs = np.arange(*self._held.pair_starts[state : state + 2])
        return dict(
            zip(self._numbers(pairs).tolist(), map(self._action, pairs.tolist()), strict=True)
        )

    def __repr__(self) -> str:
        title = f" {self.title!r}" if self.title else ""
        return f"<MDP{title}: {self.n_states:,} states, {self.n_pairs:,} pairs>"

    def __reduce__(self) -> tuple[type[Self], tuple[System | StagedSystem, Notes]]:
        return type(self), (self._held, self._notes)

    def _state_number(self, index: Any) -> int:
        try:
            number = operator.index(index)
        except TypeError:
            raise ModelError(f"a state's number must be a whole number, not {index!r}") from None
        if not 0 <= number < self.n_states:
            raise ModelError(f"there is no state {number}: they are 0..{self.n_states - 1}")
        return number

    def _find_state(self, index: object, values: Mapping[str, Value]) -> int:
        """Return the state with this number or these values; with neither, the initial one."""
        if index is not None and values:
            raise ModelError("give a state's number or its variables, not both")
        if isinstance(index, Mapping):
            return self._notes.states.index(index)
        if index is not None:
            return self._state_number(index)
        return self._notes.states.index(values) if values else self.initial

    def _check_report(self, name: str) -> None:
        if name not in (names := {**self._notes.state_reports, **self._notes.pair_reports}):
            known = f"it has {', '.join(names)}" if names else "it has none"
            raise ModelError(f"the model has no report named '{name}': {known}")

    def _report_amounts(self, name: str, spans: Floats | None = None) -> Floats:
        """Return the rewards whose gain is a report's long-run mean.

        A report of the state is a level. It counts for the step's duration, or else for `spans`.
        """
        self._check_report(name)
        notes = self._notes
        if name not in notes.state_reports:
            return notes.pair_reports[name]
        levels: Floats = notes.state_reports[name][self.pair_states]
        if isinstance(notes.time, Durations):
            levels *= notes.time.means if spans is None else spans
        return levels + notes.pair_reports.get(name, 0.0)

    def _are_alike(self, pairs: Integers, others: Integers) -> Flags:
        """Tell which pairs are the same as the others in effect."""
        if isinstance(self._held, StagedSystem):
            return are_alike(self._held, pairs, others)
        alike, time = self._system.are_alike(pairs, others), self._notes.time
        if isinstance(time, Durations):
            alike[alike] = time.are_alike(self._system, pairs[alike], others[alike])
        return alike

    def _action(self, pair: int) -> Action:
        if self._notes.actions is None:
            return Action(str(self._numbers(np.array([pair]))[0]))
        return self._notes.actions.action(pair)

    def _describe_pair(self, pair: int) -> str:
        state = self._notes.states.describe(self._held.state_of(pair))
        return f"{state}, action {self._action(pair)}"

    def _numbers(self, pairs: NDArray[np.integer]) -> Integers:
        """Return the action numbers of these pairs."""
        if self._notes.numbers is not None:
            return np.take(self._notes.numbers, pairs)
        starts = self._held.pair_starts
        numbers: Integers = pairs - starts[np.searchsorted(starts, pairs, side="right") - 1]
        return numbers

    def _policy_numbers(self, pairs: NDArray[np.integer]) -> Integers:
        """Return the action numbers of a policy that is given as one pair for each state."""
        if self._notes.numbers is not None:
            return np.take(self._notes.numbers, pairs)
        numbers: Integers = pairs - self._held.pair_starts[:-1]
        return numbers

    def _policy_pairs(self, policy: ArrayLike | str) -> Integers:
        """Return the pair that each state takes under a named policy, or one of action numbers."""
        wanted = self._named_policy(policy) if isinstance(policy, str) else self._whole(policy)
        starts, numbers = self._held.pair_starts, self._notes.numbers
        if numbers is None:
            pairs = starts[:-1] + wanted
            available = (wanted >= 0) & (wanted < np.diff(starts))
        else:
            taken = numbers == np.repeat(wanted, np.diff(starts))
            pairs, available = np.flatnonzero(taken), np.logical_or.reduceat(taken, starts[:-1])
        if not available.all():
            state = int(available.argmin())
            raise ModelError(f"{self._notes.states.describe(state)} has no action {wanted[state]}")
        return pairs

    def _named_policy(self, name: str) -> Integers:
        policies = self._notes.policies
        if name not in policies:
            known = f"it has {', '.join(policies)}" if policies else "it has none"
            raise ModelError(f"the model has no policy named '{name}': {known}")
        policy = policies[name]
        if isinstance(policy, ModelError):
            raise ModelError(str(policy), policy.line, policy.column)
        return policy

    def _whole(self, policy: ArrayLike) -> Integers:
        wanted = f"a policy must hold one whole action number for each of {self.n_states} states"
        try:
            array = np.asarray(policy)
        except ValueError:
            raise ModelError(wanted) from None
        are_shares = array.dtype.kind == "f" and ((array > 0) & (array < 1)).any()
        if are_shares or (array.shape == (self.n_pairs,) and self.n_pairs > self.n_states):
            wanted += " (for one that draws lots, call evaluate with chances=)"
        if array.ndim == 2 and array.shape[1] == self.n_states and not are_shares:
            raise ModelError(
                f"this policy has a row for each of {len(array)} periods: give that horizon"
            )
        if array.shape != (self.n_states,) or array.dtype.kind not in "biuf":
            raise ModelError(f"{wanted}; this has shape {array.shape} and type {array.dtype}")
        with np.errstate(invalid="ignore"):
            numbers = array.astype(np.int64)
        if (wrong := numbers != array).any():
            raise ModelError(f"{wanted}; state {wrong.argmax()} has {array[wrong.argmax()]}")
        return numbers
