"""Hints for a draw whose outcomes miss the grid. To clamp it would hide the fault, or not parse."""

from dpmodel import syntax
from dpmodel.language.compiler.frames import primed
from dpmodel.language.signatures import GRID_DISTRIBUTIONS


def hint_for_draw(owner: syntax.Node, setter: syntax.Node, variable: str) -> str | None:
    """Return a hint if `setter`, which gave the variable its next value, is such a draw."""
    target = primed(variable)
    for draw in (node for node in owner.walk() if isinstance(node, syntax.Draw)):
        source = draw.distribution
        function = source.function.name if isinstance(source, syntax.Call) else None
        is_passed_on = isinstance(setter, syntax.Name) and setter.name == draw.target.name
        if function == "categorical" and (source is setter or is_passed_on):
            return (
                f"categorical draws a position in its list, from 0. Give {variable} a value for "
                f"each, as in 0..len(list) - 1, or turn the position into one: "
                f"j ~ categorical(...); {target} = j + 1"
            )
        is_named = isinstance(source, syntax.Call | syntax.Name | syntax.Index)
        if source is setter and is_named and function not in GRID_DISTRIBUTIONS:
            inner = f"{function}(...)" if function else "..."
            return (
                f"write {target} ~ spread({inner}), which puts the distribution on the "
                "grid, and its tails on the ends"
            )
    return None
