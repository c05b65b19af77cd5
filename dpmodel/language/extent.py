"""Holds a tree to the limits on nesting and operations, before anything recurses into it."""

from typing import NamedTuple

from dpmodel import syntax
from dpmodel.language import messages
from dpmodel.language.limits import Limits
from dpmodel.language.source import Source


class _Extent(NamedTuple):
    """The depth and the count of nodes of a tree, with every call of a func written out."""

    depth: int = 0
    size: int = 0


def check_extent(roots: tuple[syntax.Node, ...], source: Source, limits: Limits) -> None:
    funcs: dict[str, _Extent] = {}
    spent = 0
    for root in roots:
        extent = _measure(root, funcs, source, limits)
        if isinstance(root, syntax.Func):
            funcs[root.identifier.name] = extent
        else:
            spent += extent.size
        if max(spent, extent.size) > limits.operations:
            raise messages.TOO_MANY_OPERATIONS.at(source, root, limits.operations)


def _measure(
    root: syntax.Node, funcs: dict[str, _Extent], source: Source, limits: Limits
) -> _Extent:
    deepest = size = 0
    stack = [(root, 0)]
    while stack:
        node, depth = stack.pop()
        size += 1
        reach = depth
        if isinstance(node, syntax.Call) and (called := funcs.get(node.function.name)):
            size += called.size
            reach += called.depth
        if reach > limits.nesting:
            raise messages.TOO_DEEP.at(source, node, limits.nesting)
        deepest = max(deepest, reach)
        stack += [(child, depth + 1) for child in node.children()]
    return _Extent(deepest, size)
