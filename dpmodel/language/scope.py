"""What each name stands for, at each point of a model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum

from dpmodel import syntax
from dpmodel.errors import ModelError
from dpmodel.language import messages
from dpmodel.language.signatures import CONSTANTS, DISTRIBUTIONS, FUNCTIONS, YIELDING
from dpmodel.language.source import Source, did_you_mean

_RESERVED = ("if", "not", "true", "false")


class Kind(StrEnum):
    """The values are the words that messages use."""

    PARAM = "a param"
    STATE = "a state variable"
    FUNC = "a func"
    LABEL = "a label"
    CONSTANT = "a built-in constant"
    ARGUMENT = "an argument"
    LOCAL = "a local name"


@dataclass
class Symbol:
    kind: Kind
    node: syntax.Node
    is_used: bool = False
    holds_labels: bool = False
    state: str | None = None  # a state variable on which the value depends
    is_vector: bool = False
    varies: bool = False  # the params alone do not settle it


class Scope:
    """The names that are visible, as the checker moves through the text."""

    def __init__(self, tree: syntax.Program, source: Source) -> None:
        self._source = source
        self._all_globals = {
            node.identifier.name: node
            for node in reversed(tree.declarations)
            if isinstance(node, syntax.Param | syntax.State | syntax.Func)
        }
        self._mixed_sets: dict[str, str] = {}  # a new name, and the known one beside it in a set
        self.labels = self._find_labels(tree)
        self.globals: dict[str, Symbol] = {}
        self._blocks: list[dict[str, Symbol]] = []
        self._ended: dict[str, Symbol] = {}
        self._tree = tree
        self._elsewhere: set[str] = set()  # the local names of earlier declarations

    @contextmanager
    def block(self) -> Iterator[None]:
        self._blocks.append({})
        yield
        self._ended.update(self._blocks.pop())
        if not self._blocks:
            self._elsewhere.update(self._ended)
            self._ended.clear()

    def declare(self, name: syntax.Identifier, symbol: Symbol, *, may_hide: bool = False) -> None:
        """Add a name to the innermost block. With `may_hide`, it may repeat one from outside."""
        if name.name in _RESERVED:
            raise messages.RESERVED.at(self._source, name, name.name)
        earlier = self._blocks[-1].get(name.name) if may_hide else self._declared(name.name)
        if earlier is not None and not (earlier.kind is Kind.FUNC and self._blocks):
            raise self._twice(name, earlier)
        (self._blocks[-1] if self._blocks else self.globals)[name.name] = symbol

    def declare_label(self, name: syntax.Name) -> None:
        earlier = self.globals.setdefault(name.name, self.labels[name.name])
        if earlier.kind is not Kind.LABEL:
            raise self._twice(name, earlier)

    def find(self, name: str) -> Symbol | None:
        return self._declared(name) or self.labels.get(name)

    def resolve(self, name: syntax.Name | syntax.Next | syntax.Identifier) -> Symbol:
        """Return what a name stands for, and note that it is used."""
        symbol = self.find(name.name)
        if symbol is None:
            if name.name not in CONSTANTS or name.name in self._all_globals:
                raise self.unknown(name)
            symbol = Symbol(Kind.CONSTANT, name)
        symbol.is_used = True
        return symbol

    def is_func_below(self, name: str) -> bool:
        return name not in self.globals and isinstance(self._all_globals.get(name), syntax.Func)

    def unknown(self, node: syntax.Name | syntax.Next | syntax.Identifier) -> ModelError:
        name, source = node.name, self._source
        if below := self._all_globals.get(name):
            if not below.span.start <= node.span.start < below.span.end:
                return messages.USED_TOO_EARLY.at(source, node, name, source.line(below, node))
            is_func = isinstance(below, syntax.Func)
            return (messages.RECURSION if is_func else messages.SELF_REFERENCE).at(
                source, node, name
            )
        if name in self._ended:
            return messages.OUT_OF_SCOPE.at(source, node, name, self._ended[name].node.span.line)
        if (name in FUNCTIONS or name in DISTRIBUTIONS) and name not in YIELDING:
            return messages.FUNCTION_AS_VALUE.at(source, node, name)
        visible = [*self.globals, *self.labels, *(n for block in self._blocks for n in block)]
        hint = did_you_mean(name, [*visible, "true", "false"])
        if by_place := self._hint_by_place(node):
            hint = by_place
        elif name in self._elsewhere:
            hint = messages.ELSEWHERE_HINT.format(name)
        elif self._is_report(name):
            hint = messages.REPORT_HINT.format(name)
        elif hint is None and name in self._mixed_sets:
            hint = messages.MIXED_SET_HINT.format(self._mixed_sets[name])
        return messages.UNKNOWN_NAME.at(source, node, name, hint=hint)

    def _hint_by_place(self, name: syntax.Name | syntax.Next | syntax.Identifier) -> str | None:
        """Know an unknown name in a constraint's bound, and an index in a vector's domain."""
        for node in self._tree.walk():
            if not node.span.start <= name.span.start < node.span.end:
                continue
            if isinstance(node, syntax.Constraint) and self._is_report(name.name):
                return messages.REPORT_AS_BOUND_HINT.format(name.name)
            if (
                isinstance(node, syntax.StateVector | syntax.VectorBinding)
                and not isinstance(node.index, syntax.Binding)
                and any(isinstance(n, syntax.Index) and n.index == name for n in node.domain.walk())
            ):
                own = node.identifier if isinstance(node, syntax.State) else node.variable
                index = self._source.excerpt(node.index)
                return messages.UNNAMED_INDEX_HINT.format(own.name, name.name, index)
        return None

    def _is_report(self, name: str) -> bool:
        nodes = self._tree.walk()
        return any(isinstance(node, syntax.Report) and node.quantity.name == name for node in nodes)

    def _declared(self, name: str) -> Symbol | None:
        for block in reversed(self._blocks):
            if name in block:
                return block[name]
        return self.globals.get(name)

    def _twice(self, name: syntax.Identifier | syntax.Name, earlier: Symbol) -> ModelError:
        line = self._source.line(earlier.node, name)
        return messages.DECLARED_TWICE.at(self._source, name, name.name, earlier.kind, line)

    def _find_labels(self, tree: syntax.Program) -> dict[str, Symbol]:
        """A set declares labels if it holds only names, and none of them stands for a value."""
        labels: dict[str, Symbol] = {}
        values = set(CONSTANTS)
        for declaration in tree.declarations:
            sets, local_values = _sets_and_locals(declaration)
            for names in sets:
                known = [n.name for n in names if n.name in values or n.name in local_values]
                for name in names:
                    if known:
                        self._mixed_sets[name.name] = known[0]
                    elif name.name not in labels:
                        labels[name.name] = Symbol(Kind.LABEL, name, holds_labels=True)
            if isinstance(declaration, syntax.Param | syntax.State):
                values.add(declaration.identifier.name)
        return labels


def _sets_and_locals(declaration: syntax.Node) -> tuple[list[list[syntax.Name]], set[str]]:
    """Return the sets of names that could declare labels, and the local names bound here."""
    sets, local_values = [], set()
    tested: set[int] = set()  # `x in {a, b}` declares nothing, so that a typo in it is caught
    for node in declaration.walk():
        match node:
            case syntax.Member():
                tested.add(id(node.domain))
            case syntax.Set() if id(node) not in tested:
                names = [item for item in node.items if isinstance(item, syntax.Name)]
                if len(names) == len(node.items):
                    sets.append(names)
            case syntax.Binding() | syntax.Let():
                local_values.add(node.variable.name)
            case syntax.Draw(target=syntax.Identifier()):
                local_values.add(node.target.name)
            case syntax.Func():
                local_values.update(parameter.name for parameter in node.parameters)
    return sets, local_values
