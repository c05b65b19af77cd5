"""Checks the names and calls in expressions and distributions."""

from collections.abc import Iterable
from dataclasses import dataclass

from dpmodel import syntax
from dpmodel.errors import ModelError
from dpmodel.language import messages
from dpmodel.language.scope import Kind, Scope, Symbol
from dpmodel.language.signatures import (
    AGGREGATES,
    DISTRIBUTIONS,
    FUNCTIONS,
    GRID_DISTRIBUTIONS,
    YIELDING,
    Signature,
)
from dpmodel.language.source import Source, did_you_mean

_NEVER_TABLES = (
    syntax.Number
    | syntax.Boolean
    | syntax.String
    | syntax.Unary
    | syntax.Arithmetic
    | syntax.Power
    | syntax.Comparison
    | syntax.List
    | syntax.ListFor
    | syntax.Set
)


@dataclass
class Place:
    """Where an expression stands, and what it was found to read."""

    in_body: bool = False
    constant: str | None = None  # names the place, if it must not depend on the state
    hint: str | None = None  # for one that does
    state: str | None = None  # a state variable that was read
    varies: bool = False  # it read more than params


class ExpressionChecker:
    def __init__(self, scope: Scope, source: Source) -> None:
        self._scope = scope
        self._source = source
        self.host_calls: dict[str, syntax.Identifier] = {}  # the first call of each
        self.misuses: dict[str, ModelError] = {}

    def check(self, node: syntax.Node, place: Place) -> None:
        match node:
            case syntax.Number():
                return None
            case syntax.Name():
                return self._name(node, place)
            case syntax.Next():
                return self.next_value(node, place)
            case syntax.Call() if place.in_body and self._is_length_of_vector(node):
                return None
            case syntax.Call():
                self._call(node, place)
            case syntax.LetIn():
                return self._let_in(node, place)
            case syntax.Aggregate() | syntax.ListFor():
                return self._loop(node, place)
            case syntax.Set():
                self._declare_labels(node)
            case syntax.Unary() | syntax.Arithmetic() | syntax.Power() | syntax.Range():
                self._refuse_non_numbers(node.children())
        for child in node.children():
            self.check(child, place)
        return None

    def number(self, node: syntax.Expression, place: Place) -> None:
        """Check an expression whose value must be a number."""
        self.check(node, place)
        self._refuse_non_numbers([node])

    def holds_labels(self, domain: syntax.Node) -> bool:
        return isinstance(domain, syntax.Set) and any(map(self._is_label, domain.items[:1]))

    def next_value(self, node: syntax.Next, place: Place) -> None:
        symbol = self.state_variable(node)
        if not place.in_body:
            raise messages.NEXT_OUTSIDE_BODY.at(self._source, node, node.name)
        self._note_state(symbol, node, place)
        if isinstance(node, syntax.NextElement):
            if not symbol.is_vector:
                raise messages.NOT_A_VECTOR.at(self._source, node, node.name)
            self.check(node.index, place)

    def state_variable(self, name: syntax.Next | syntax.Identifier) -> Symbol:
        symbol = self._scope.resolve(name)
        if symbol.kind is not Kind.STATE:
            raise messages.NOT_A_STATE.at(self._source, name, name.name, symbol.kind)
        return symbol

    def let(self, node: syntax.Let, place: Place, *, may_hide: bool = False) -> None:
        self.check(node.value, place)
        earlier, name = self._scope.find(node.variable.name), node.variable
        is_again = earlier and isinstance(earlier.node, syntax.Let) and not may_hide
        if is_again and syntax.Name(name.span, name.name) in node.value.walk():
            raise messages.CHANGED_LET.at(self._source, name, name.name)
        symbol = Symbol(Kind.LOCAL, node, varies=place.varies)
        self._scope.declare(node.variable, symbol, may_hide=may_hide)

    def bind(self, binding: syntax.Binding, place: Place, *, may_hide: bool = False) -> None:
        """Check the domain of a loop, and declare its variable in the innermost block."""
        self.check(binding.domain, place)
        labels = self.holds_labels(binding.domain)
        symbol = Symbol(Kind.LOCAL, binding.variable, holds_labels=labels)
        self._scope.declare(binding.variable, symbol, may_hide=may_hide)

    def is_nearest(self, node: syntax.Node) -> bool:
        is_call = isinstance(node, syntax.Call) and node.function.name == "nearest"
        return is_call and not self._is_func("nearest")

    def distribution(self, draw: syntax.Draw, place: Place) -> None:
        node = draw.distribution
        if isinstance(node, _NEVER_TABLES):
            raise messages.NOT_A_DISTRIBUTION.at(self._source, node)
        if not isinstance(node, syntax.Call) or self._is_func(node.function.name):
            return self.check(node, place)
        name = node.function.name
        if name == "normalize":
            return self.check(node, place)
        if name in FUNCTIONS:
            raise messages.NOT_A_DISTRIBUTION.at(self._source, node)
        if name not in DISTRIBUTIONS:
            hint = did_you_mean(name, DISTRIBUTIONS)
            known = ", ".join(DISTRIBUTIONS)
            raise messages.UNKNOWN_DISTRIBUTION.at(
                self._source, node.function, name, known, hint=hint
            )
        if name in GRID_DISTRIBUTIONS and not isinstance(draw.target, syntax.Next):
            raise self._needs_grid(node)
        self.count_arguments(node, name, DISTRIBUTIONS[name], len(node.arguments))
        for argument in node.arguments:
            may_be_distribution = name in GRID_DISTRIBUTIONS and isinstance(argument, syntax.Call)
            (self.check if may_be_distribution or name == "categorical" else self.number)(
                argument, place
            )
        return None

    def refuse_distribution(self, node: syntax.Node) -> None:
        """Catch a distribution that stands where one of its outcomes should."""
        name = node.function.name if isinstance(node, syntax.Call) else ""
        is_own = self._is_func(name) or (name in YIELDING and self._scope.find(name))
        if name in DISTRIBUTIONS and name not in GRID_DISTRIBUTIONS and not is_own:
            self._refuse(name, messages.DISTRIBUTION_AS_VALUE.at(self._source, node, name))

    def count_arguments(
        self, node: syntax.Node, name: str, signature: Signature, given: int
    ) -> None:
        if not signature.accepts(given):
            raise messages.argument_count(self._source, node, name, signature, given)

    def _refuse(self, built_in: str, error: ModelError) -> None:
        """Raise the error, or keep it until it is known whether the host has such a function."""
        if built_in not in YIELDING:
            raise error
        self.misuses.setdefault(built_in, error)

    def _name(self, node: syntax.Name, place: Place) -> None:
        symbol = self._scope.resolve(node)
        if symbol.kind is Kind.FUNC:
            raise messages.FUNCTION_AS_VALUE.at(self._source, node, node.name)
        self._note_state(symbol, node, place)
        if symbol.varies and place.constant:
            message = messages.VARYING_LOOP
            raise message.at(self._source, node, node.name, place.constant, hint=place.hint)
        place.varies |= symbol.varies

    def _needs_grid(self, node: syntax.Call) -> ModelError:
        hint = messages.NEAREST_HINT if self.is_nearest(node) else None
        return messages.NEEDS_GRID.at(self._source, node, node.function.name, hint=hint)

    def _let_in(self, node: syntax.LetIn, place: Place) -> None:
        """Like the func's parameters, in whose block they are, its lets may hide a param."""
        for let in node.lets:
            self.let(let, place, may_hide=True)
        self.check(node.value, place)

    def _is_length_of_vector(self, node: syntax.Call) -> bool:
        """That length does not depend on the state."""
        is_length = node.function.name == "len" and not self._is_func("len")
        if not (is_length and len(node.arguments) == 1):
            return False
        return isinstance(node.arguments[0], syntax.Name) and self._is_vector(node.arguments[0])

    def _is_vector(self, node: syntax.Node) -> bool:
        symbol = self._symbol(node)
        return symbol is not None and symbol.is_vector

    def _note_state(self, symbol: Symbol, node: syntax.Node, place: Place) -> None:
        if symbol.state is None:
            return
        if place.constant:
            message = messages.STATE_IN_CONSTANT
            raise message.at(self._source, node, symbol.state, place.constant, hint=place.hint)
        place.state, place.varies = symbol.state, True

    def _is_func(self, name: str) -> bool:
        symbol = self._scope.globals.get(name)
        return self._scope.is_func_below(name) or (symbol is not None and symbol.kind is Kind.FUNC)

    def _call(self, node: syntax.Call, place: Place) -> None:
        name, given = node.function.name, len(node.arguments)
        if self._scope.is_func_below(name):
            raise self._scope.unknown(node.function)
        symbol = self._scope.globals.get(name)
        if symbol is not None and isinstance(symbol.node, syntax.Func):
            parameters = tuple(parameter.name for parameter in symbol.node.parameters)
            self.count_arguments(node, name, Signature(parameters), given)
            self._note_state(symbol, node, place)
        elif name in GRID_DISTRIBUTIONS:
            raise self._needs_grid(node)
        elif signature := FUNCTIONS.get(name) or DISTRIBUTIONS.get(name):
            if not signature.accepts(given):
                self._refuse(name, self._misfit(node, signature))
        elif symbol := self._scope.find(name):
            raise messages.NOT_A_FUNCTION.at(self._source, node.function, name, symbol.kind)
        else:
            self.host_calls.setdefault(name, node.function)

    def _misfit(self, node: syntax.Call, signature: Signature) -> ModelError:
        """With a param `beta`, what is meant by `beta(1 - x)` is a product."""
        name = node.function.name
        if name in YIELDING and (own := self._scope.find(name)):
            return messages.NOT_A_FUNCTION.at(self._source, node.function, name, own.kind)
        return messages.argument_count(self._source, node, name, signature, len(node.arguments))

    def _loop(self, node: syntax.Aggregate | syntax.ListFor, place: Place) -> None:
        if isinstance(node, syntax.Aggregate) and node.function.name not in AGGREGATES:
            raise messages.NOT_AN_AGGREGATE.at(self._source, node.function, node.function.name)
        with self._scope.block():
            self.bind(node.binding, place, may_hide=True)
            self.check(node.value, place)

    def _declare_labels(self, node: syntax.Set) -> None:
        for item in node.items:
            if isinstance(item, syntax.Name):
                label = self._scope.labels.get(item.name)
                if label is not None and label.node is item:
                    self._scope.declare_label(item)

    def _symbol(self, node: syntax.Node) -> Symbol | None:
        return self._scope.find(node.name) if isinstance(node, syntax.Name | syntax.Next) else None

    def _is_label(self, node: syntax.Node) -> bool:
        symbol = self._symbol(node)
        return symbol is not None and symbol.holds_labels

    def _refuse_non_numbers(self, operands: Iterable[syntax.Node]) -> None:
        for operand in operands:
            self.refuse_distribution(operand)
            if self._is_vector(operand):
                name = self._source.excerpt(operand)
                raise messages.VECTOR_AS_NUMBER.at(self._source, operand, name)
            if self._is_label(operand):
                name = self._source.excerpt(operand)
                raise messages.LABEL_AS_NUMBER.at(self._source, operand, name)
