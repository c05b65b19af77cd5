"""Which variables a piece of a model reads or sets."""

from collections.abc import Iterable

from dpmodel import syntax
from dpmodel.language.compiler.frames import STATE


class Mentions:
    """Gives the free names of a node: `y`, `x'`, and STATE if it calls a func of the state."""

    def __init__(self, funcs: Iterable[syntax.Func], variables: Iterable[str]) -> None:
        self._known: dict[int, tuple[syntax.Node, frozenset[str]]] = {}  # the node keeps its id
        self._funcs_of_state: set[str] = set()
        self.state = frozenset((STATE, *variables))
        for func in funcs:
            self.declare(func)

    def declare(self, func: syntax.Func) -> None:
        if (self(func.value) - {p.name for p in func.parameters}) & self.state:
            self._funcs_of_state.add(func.identifier.name)

    def reads_state(self, func: str) -> bool:
        return func in self._funcs_of_state

    def __call__(self, node: syntax.Node) -> frozenset[str]:
        if id(node) not in self._known:
            self._known[id(node)] = node, self._find(node)
        return self._known[id(node)][1]

    def _find(self, node: syntax.Node) -> frozenset[str]:
        if isinstance(node, syntax.Name):
            return frozenset([node.name])
        if isinstance(node, syntax.Next):
            return frozenset([node.name + "'"]).union(*map(self, node.children()))
        if isinstance(node, syntax.Aggregate | syntax.ListFor):
            return (self(node.value) - {node.binding.variable.name}) | self(node.binding.domain)
        names: set[str] = set()
        if isinstance(node, syntax.LetIn):
            names |= self(node.value)
            for let in reversed(node.lets):
                names = names - {let.variable.name} | self(let.value)
            return frozenset(names)
        for child in node.children():
            names |= self(child)
        if isinstance(node, syntax.Call) and node.function.name in self._funcs_of_state:
            names.add(STATE)
        return frozenset(names)
