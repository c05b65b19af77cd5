"""Compiles a model again, with its numbers as they were written."""

import pickle
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from dpmodel import syntax
from dpmodel.errors import ModelError
from dpmodel.language.compiler.budget import Budget
from dpmodel.language.compiler.build import Built, build, compiling, per_state
from dpmodel.language.compiler.certainty import chance_reports
from dpmodel.language.compiler.expressions import Evaluator
from dpmodel.language.compiler.files import Contents
from dpmodel.language.compiler.naming import state_names
from dpmodel.language.compiler.pairs import Pairs
from dpmodel.language.compiler.params import set_params
from dpmodel.language.compiler.ragged import Index
from dpmodel.language.compiler.rows import Rows
from dpmodel.language.compiler.unrolling import Unrolled
from dpmodel.language.program import CheckedProgram, HostFunctions
from dpmodel.mdp.names import ActionNames, StateNames
from dpmodel.mdp.system import RationalSystem

_MOST_WORK = 100_000_000  # in doubles; in fractions it would take minutes


@dataclass(frozen=True, eq=False)
class Layout:
    """Which states and pairs a compilation gave, in arrays that its MDP holds anyway."""

    states: StateNames
    starts: Index
    actions: ActionNames
    work: int

    @classmethod
    def of(cls, built: Built) -> "Layout":
        return cls(state_names(built.states), built.pairs.starts, built.pairs.names, built.work)

    def matches(self, other: "Layout") -> bool:
        return all(map(np.array_equal, self._arrays(), other._arrays()))

    def _arrays(self) -> list[Index]:
        kinds, _ = self.actions.locate(np.arange(self.starts[-1]))
        return [self.starts, kinds, *self.states.positions()]


@dataclass(frozen=True)
class Recompiler:
    """Call it for the `RationalSystem`. It pickles, if need be without the host's functions."""

    program: CheckedProgram
    params: dict[str, Any]
    functions: HostFunctions | bytes | None  # perhaps pickled; None if they could not be
    files: Contents
    reachable: bool
    layout: Layout

    def __call__(self) -> RationalSystem:
        if self.layout.work > _MOST_WORK:
            raise ModelError("the model is too large to compile in exact arithmetic")
        program = self.program
        budget = Budget(program.limits)
        evaluator = Evaluator(program, self._functions(), budget, exact=True, files=self.files)
        with compiling(program):
            set_params(program, evaluator, self.params)
            unrolled = Unrolled(program, evaluator)
            built = build(unrolled, self.reachable)
            terminals = [
                per_state(terminal.value, built.states, "the terminal value")
                for terminal in unrolled.program.declared(syntax.Terminal)
            ]
            layout = Layout.of(built)
        if not layout.matches(self.layout):
            raise ModelError(
                "in exact arithmetic the model has other states or actions: rounding decides a "
                "comparison in it, as in 0.1 + 0.2 <= 0.3; compare whole numbers there instead"
            )
        assert isinstance(built.pairs, Pairs)
        results, rows = built.pairs.results, _as_dicts(built.pairs.rows)
        return RationalSystem(
            [Fraction(reward) for reward in results.rewards],
            [dict(rows[number]) for number in results.row_numbers],
            [Fraction(worth) for worth in terminals[0]] if terminals else None,
            tuple(sorted(evaluator.arithmetic.rounded)),
        )

    @property
    def chance_reports(self) -> frozenset[str]:
        return chance_reports(self.program)

    def _functions(self) -> HostFunctions:
        if self.functions is None:
            raise ModelError(
                "exact arithmetic needs the model's host functions, which could not be pickled "
                "with it: compile the model again"
            )
        return pickle.loads(self.functions) if isinstance(self.functions, bytes) else self.functions

    def __getstate__(self) -> dict[str, Any]:
        # Kept as bytes, the functions need not be importable where the model is only solved.
        if self.functions is None or isinstance(self.functions, bytes):
            return vars(self)
        try:
            return vars(replace(self, functions=pickle.dumps(self.functions)))
        except Exception:  # what pickling raises depends on the object
            return vars(replace(self, functions=None))


def _as_dicts(rows: Rows) -> list[dict[int, Fraction]]:
    targets, weights = (np.split(part, rows.starts[1:-1]) for part in (rows.targets, rows.weights))
    return [dict(zip(t.tolist(), w, strict=True)) for t, w in zip(targets, weights, strict=True)]
