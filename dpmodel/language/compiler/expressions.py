"""Evaluates an expression in all the cases of a frame at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from dpmodel import syntax
from dpmodel.language.compiler import distributions, shocks
from dpmodel.language.compiler.arithmetic import Arithmetic, compare
from dpmodel.language.compiler.budget import Budget
from dpmodel.language.compiler.containers import element, from_columns, from_rows
from dpmodel.language.compiler.domains import Domain, Listed, Steps
from dpmodel.language.compiler.faults import Doubt, Fault, Unsettled, blaming, first
from dpmodel.language.compiler.files import Contents, Files
from dpmodel.language.compiler.frames import STATE, Frame
from dpmodel.language.compiler.functions import FUNCTIONS, nothing_to_compare
from dpmodel.language.compiler.host import Host
from dpmodel.language.compiler.mentions import Mentions
from dpmodel.language.compiler.ragged import Index, runs, unroll_in_chunks
from dpmodel.language.compiler.values import (
    Containers,
    Labels,
    Mask,
    Numbers,
    Sheet,
    Value,
    Vocabulary,
    as_numbers,
    as_truth,
    concatenate,
    floats,
    footprint,
    full,
    is_chain,
    misuse,
    take,
)
from dpmodel.language.program import CheckedProgram, HostFunctions
from dpmodel.language.signatures import READERS

_ONE = np.ones(1, np.int64)

# These may be costly, so where they are the same in all cases they are computed once.
_KEPT = (syntax.Call, syntax.List, syntax.Set, syntax.Table, syntax.Aggregate, syntax.ListFor)


class Evaluator:
    """Knows a model's params and functions. No frame that it is given may be empty."""

    def __init__(
        self,
        program: CheckedProgram,
        functions: HostFunctions,
        budget: Budget,
        *,
        exact: bool = False,
        files: Contents | None = None,
    ) -> None:
        self.budget = budget
        self.arithmetic = Arithmetic(budget, exact)
        self.vocabulary = Vocabulary(program.labels)
        self.host = Host(self.vocabulary, self.arithmetic)
        self.params: dict[str, Value] = {}
        self.doubts: dict[Doubt, syntax.Node] = {}  # each with the place where it first arose
        self.numbering = count()  # of the names that the compiler makes up
        self.files = {} if files is None else files  # those read so far
        self._files = Files(program, self.host, self.files, exact)
        self._functions, self._misused = functions, dict(program.misuses)
        self.adopt(program)

    def adopt(self, program: CheckedProgram) -> None:
        """Take the funcs and the state variables from this form of the model."""
        funcs = program.declared(syntax.Func)
        variables = [state.identifier.name for state in program.declared(syntax.State)]
        self.mentions = Mentions(funcs, variables)
        self.funcs = {func.identifier.name: func for func in funcs}
        self._constants: dict[int, Value | None] = {}  # by a node's id; None if it varies

    def declare(self, func: syntax.Func) -> None:
        self.funcs[func.identifier.name] = func
        self.mentions.declare(func)

    def evaluate(self, node: syntax.Expression, frame: Frame) -> Value:
        """Return the value of an expression in each case."""
        kept = isinstance(node, _KEPT) and self._is_constant(node, frame)
        if kept:
            if (known := self._constants.get(id(node))) is not None:
                return known
            frame = frame.slice(slice(0, 1))
        try:
            value: Value = _RULES[type(node)](self, node, frame)
            self.budget.spend(len(value))
            if kept:
                self.budget.keep(8 * footprint(value), "its lists")
                self._constants[id(node)] = value
        except Fault as fault:
            fault.at(node, frame)
            raise
        return value

    def numbers(self, node: syntax.Expression, frame: Frame) -> Numbers:
        """Evaluate an expression that must give numbers."""
        try:
            return as_numbers(self.evaluate(node, frame))
        except Fault as fault:
            fault.at(node, frame)
            raise

    def truth(self, node: syntax.Expression, frame: Frame) -> Mask:
        """Evaluate a condition."""
        try:
            return as_truth(self.evaluate(node, frame))
        except Fault as fault:
            fault.at(node, frame)
            raise

    def amounts(self, node: syntax.Expression, frame: Frame, what: str) -> Numbers:
        """Evaluate an expression that must give finite real numbers."""
        amounts = self.arithmetic.real(self.numbers(node, frame))
        with blaming(node, frame):
            self.arithmetic.check_finite(amounts, what)
        return amounts

    def domain(self, node: syntax.Domain, frame: Frame) -> Domain:
        """Evaluate what follows `in`."""
        with blaming(node, frame):
            if not isinstance(node, syntax.Range):
                if isinstance(value := self.evaluate(node, frame), Sheet):
                    value = self.host.column([list(value.columns)])
                if is_chain(value):
                    self.doubts.setdefault(shocks.AS_DOMAIN, node)
                return Listed(value, self.arithmetic)
            low, high = self.numbers(node.low, frame), self.numbers(node.high, frame)
            step = _ONE if node.step is None else self.numbers(node.step, frame)
            return Steps(low, high, step, self.arithmetic)

    def partition(
        self, conditions: Sequence[syntax.Expression], frame: Frame
    ) -> Iterator[tuple[int, Index]]:
        """Yield `(j, cases)`: those in which condition `j` is the first to hold, if there are any.

        The cases in which none holds come last, as if a last condition were `true`.
        """
        rest = np.arange(frame.size)
        for j, condition in enumerate(conditions):
            holds = self.truth(condition, frame.select(rest))
            if holds.all():
                yield j, rest
                return
            if holds.any():
                yield j, rest.compress(holds)
                rest = rest.compress(~holds)
        yield len(conditions), rest

    def _is_constant(self, node: syntax.Expression, frame: Frame) -> bool:
        if id(node) in self._constants:
            return self._constants[id(node)] is not None
        for name in self.mentions(node):
            if name in self.mentions.state or name[-1] == "'" or frame.find(name) is not None:
                self._constants[id(node)] = None
                return False
        return True

    def _number(self, node: syntax.Number, frame: Frame) -> Value:
        return self.arithmetic.literal(node.text)

    def _boolean(self, node: syntax.Boolean, frame: Frame) -> Value:
        return np.array([node.value])

    def _string(self, node: syntax.String, frame: Frame) -> Value:
        return self.vocabulary.labels([node.value])

    def _name(self, node: syntax.Name, frame: Frame) -> Value:
        if (local := frame.find(node.name)) is not None:
            return local
        if node.name in self.params:
            return self.params[node.name]
        if (variable := frame.find(STATE + node.name)) is not None:
            return variable
        if self.vocabulary.declares(node.name):
            return self.vocabulary.labels([node.name])
        if node.name == "pi":
            return self.arithmetic.approximate("pi", np.array([math.pi]))
        raise Unsettled(f"the value of '{node.name}' is not known here")

    def _next(self, node: syntax.Next, frame: Frame) -> Value:
        return frame.next_value(node.name)

    def _unary(self, node: syntax.Unary, frame: Frame) -> Value:
        if node.operator == "not":
            return ~self.truth(node.operand, frame)
        operand = self.numbers(node.operand, frame)
        return -operand if node.operator == "-" else operand

    def _arithmetic(self, node: syntax.Arithmetic, frame: Frame) -> Value:
        result = self.numbers(node.operands[0], frame)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            result = self.arithmetic.apply(operator, result, self.numbers(operand, frame))
            self.budget.spend(len(result))
        return result

    def _power(self, node: syntax.Power, frame: Frame) -> Value:
        base, exponent = self.numbers(node.base, frame), self.numbers(node.exponent, frame)
        return self.arithmetic.power(base, exponent)

    def _comparison(self, node: syntax.Comparison, frame: Frame) -> Value:
        left, holds = self.evaluate(node.operands[0], frame), np.ones(1, np.bool_)
        for j, operator in enumerate(node.operators):
            if not holds.any():
                break
            cases = None if holds.all() else np.flatnonzero(holds)
            part = frame if cases is None else frame.select(cases)
            right = self.evaluate(node.operands[j + 1], part)
            with blaming(node, part):
                link = _link(operator, left, right)
            if cases is None:
                holds = link
            else:
                holds[cases] = link
            left = right if j + 1 == len(node.operators) or link.all() else _where(link, right)
        return holds

    def _member(self, node: syntax.Member, frame: Frame) -> Value:
        value = self.evaluate(node.value, frame)
        return self.domain(node.domain, frame).holds(value)

    def _logical(self, node: syntax.Logical, frame: Frame) -> Value:
        result = self.truth(node.operands[0], frame)
        for operand in node.operands[1:]:
            undecided = result if node.operator == "and" else ~result
            if undecided.all():
                result = self.truth(operand, frame)
            elif undecided.any():
                cases, result = np.flatnonzero(undecided), result.copy()
                result[cases] = self.truth(operand, frame.select(cases))
        return result

    def _conditional(self, node: syntax.Conditional, frame: Frame) -> Value:
        choices = [*(case.value for case in node.cases), node.otherwise]
        values, parts = [], []
        for j, cases in self.partition([case.condition for case in node.cases], frame):
            values.append(self.evaluate(choices[j], frame.select(cases)))
            parts.append(cases)
        if len(values) == 1:
            return values[0]
        places = np.empty(frame.size, np.int64)
        places[np.concatenate(parts)] = np.arange(frame.size)
        self.budget.hold_pools(values)
        return take(concatenate(values, [len(cases) for cases in parts]), places)

    def _call(self, node: syntax.Call, frame: Frame) -> Value:
        name, arguments = node.function.name, self._all(node.arguments, frame)
        if func := self.funcs.get(name):
            columns = {p.name: value for p, value in zip(func.parameters, arguments, strict=True)}
            return self.evaluate(func.value, Frame(frame.size, columns, frame, sealed=True))
        if name in self._functions:
            return self.host.call(name, self._functions[name], arguments)
        if name in self._misused:  # only `Model.params` comes so far
            raise Unsettled(f"'{name}' is misused")
        if name in FUNCTIONS:
            value = FUNCTIONS[name](self.arithmetic, *arguments)
            while self.arithmetic.doubts:
                self.doubts.setdefault(self.arithmetic.doubts.pop(), node)
            return value
        if name in distributions.NAMES:
            return distributions.distribution(name, arguments, self.arithmetic)
        if name in shocks.NAMES:
            return shocks.chain(name, arguments, self.host, self.arithmetic)
        if name in READERS:
            return self._files.read(name, arguments[0])
        if name == "nearest":
            raise Fault("nearest(...) must be the whole of an argument, or of an element of one")
        raise Unsettled(f"the function '{name}' was not given")

    def _let_in(self, node: syntax.LetIn, frame: Frame) -> Value:
        columns: dict[str, Value] = {}
        inner = Frame(frame.size, columns, frame)
        for let in node.lets:
            columns[let.variable.name] = self.evaluate(let.value, inner)
            self.budget.hold(sum(map(len, columns.values())))
        return self.evaluate(node.value, inner)

    def _index(self, node: syntax.Index, frame: Frame) -> Value:
        target, index = self.evaluate(node.target, frame), self.evaluate(node.index, frame)
        if isinstance(target, Sheet):
            return self.host.sheet_columns(target, index)
        if not isinstance(target, Containers):
            raise misuse(target, "a list or table", Containers)
        return element(target, index, self.arithmetic)

    def _list(self, node: syntax.List | syntax.Set, frame: Frame) -> Value:
        return from_columns(self._all(node.items, frame), None, self.budget)

    def _table(self, node: syntax.Table, frame: Frame) -> Value:
        keys = self._all([entry.key for entry in node.entries], frame)
        items = self._all([entry.value for entry in node.entries], frame)
        return from_columns(items, keys, self.budget)

    def _all(self, nodes: Sequence[syntax.Expression], frame: Frame) -> list[Value]:
        values, held = [], 0
        for node in nodes:
            values.append(self.evaluate(node, frame))
            held += footprint(values[-1]) if len(values[-1]) == frame.size else 1
            self.budget.hold(held)
        return values

    def _aggregate(self, node: syntax.Aggregate, frame: Frame) -> Value:
        name, domain = node.function.name, self.domain(node.binding.domain, frame)
        lengths = full(domain.lengths, frame.size)
        if name != "sum" and not lengths.all():
            raise nothing_to_compare(name, first(lengths == 0))
        self.budget.expect(5 * floats(lengths).sum())
        owners, partials = [], []
        for cases, inner in _turns(node.binding, domain, frame):
            starts = runs(cases)
            terms = full(self.numbers(node.value, inner), inner.size)
            owners.append(cases[starts])
            partials.append(self.arithmetic.reduce(name, terms, starts))
        if not owners:
            return np.zeros(1, np.int64)
        terms = as_numbers(concatenate(partials, list(map(len, partials))))
        totals = self.arithmetic.reduce(name, terms, runs(np.concatenate(owners)))
        result = np.zeros(frame.size, totals.dtype)
        result[lengths > 0] = totals
        return result

    def _list_for(self, node: syntax.ListFor, frame: Frame) -> Value:
        domain = self.domain(node.binding.domain, frame)
        lengths = full(domain.lengths, frame.size)
        self.budget.hold_list(floats(lengths).sum())
        values, sizes = [], []
        for _, inner in _turns(node.binding, domain, frame):
            values.append(self.evaluate(node.value, inner))
            sizes.append(inner.size)
            self.budget.hold_pools(values)
        return from_rows(lengths, concatenate(values, sizes))


def _turns(binding: syntax.Binding, domain: Domain, frame: Frame) -> Iterator[tuple[Index, Frame]]:
    """Yield the turns of a `for` in chunks, each turn with the case that it is for."""
    for cases, ranks in unroll_in_chunks(full(domain.lengths, frame.size)):
        columns = {binding.variable.name: domain.pick(cases, ranks)}
        yield cases, Frame(len(cases), columns, frame, cases, looping=True)


def _where(mask: Mask, value: Value) -> Value:
    return take(value, np.flatnonzero(mask))


def _link(operator: str, left: Value, right: Value) -> Mask:
    if operator in ("==", "!=") and isinstance(left, Labels) and isinstance(right, Labels):
        return compare(operator, left.codes, right.codes)
    return compare(operator, as_numbers(left), as_numbers(right))


_RULES: dict[type, Callable[[Evaluator, Any, Frame], Value]] = {
    syntax.Number: Evaluator._number,
    syntax.Boolean: Evaluator._boolean,
    syntax.String: Evaluator._string,
    syntax.Name: Evaluator._name,
    syntax.Next: Evaluator._next,
    syntax.Unary: Evaluator._unary,
    syntax.Arithmetic: Evaluator._arithmetic,
    syntax.Power: Evaluator._power,
    syntax.Comparison: Evaluator._comparison,
    syntax.Member: Evaluator._member,
    syntax.Logical: Evaluator._logical,
    syntax.Conditional: Evaluator._conditional,
    syntax.Call: Evaluator._call,
    syntax.Index: Evaluator._index,
    syntax.List: Evaluator._list,
    syntax.Set: Evaluator._list,
    syntax.Table: Evaluator._table,
    syntax.Aggregate: Evaluator._aggregate,
    syntax.ListFor: Evaluator._list_for,
    syntax.LetIn: Evaluator._let_in,
}
