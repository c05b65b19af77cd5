"""Markov chains that stand for the AR(1) process y' = mu + rho y + e, where e ~ normal(0, sd)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dpmodel.language.compiler.arithmetic import Arithmetic, broadcast
from dpmodel.language.compiler.continuous import SPECIAL_COST, special
from dpmodel.language.compiler.faults import Doubt, Fault, on_behalf_of
from dpmodel.language.compiler.host import Host
from dpmodel.language.compiler.ragged import group
from dpmodel.language.compiler.values import Numbers, Value, as_numbers, floats, show, take

_PYTHON_COST = 100  # of making one entry, in simple operations

AS_DOMAIN = Doubt(
    'this domain is only the two keys of a chain, "points" and "moves"',
    """for a chain t, let x run over 0..len(t["points"]) - 1; read t["points"][x], and draw """
    """x' ~ categorical(t["moves"][x])""",
)


def chain(name: str, arguments: list[Value], host: Host, arithmetic: Arithmetic) -> Value:
    """Return the table of `"points"` and `"moves"` in each case."""
    columns = broadcast(*map(as_numbers, arguments))
    groups, firsts = group(columns)
    tables, held = [], 0
    for case in firsts:
        with on_behalf_of(np.array([case])):
            count, *numbers = (column[[case]] for column in columns)
            n = int(arithmetic.whole(count, "the count of points")[0])
            _check(name, n, numbers, arithmetic)
            arithmetic.budget.hold_list(held := held + n * n)
            arithmetic.budget.spend((_PYTHON_COST + SPECIAL_COST) * n * n)
            points, moves = _CHAINS[name](arithmetic, n, *(arithmetic.real(x)[0] for x in numbers))
            arithmetic.check_finite(points[[0]] - points[[-1]], f"the span of the points of {name}")
        points = arithmetic.approximate(name, points)
        tables.append({"points": points.tolist(), "moves": moves.tolist()})
    return take(host.column(tables), groups)


def _check(name: str, n: int, numbers: list[Numbers], arithmetic: Arithmetic) -> None:
    for number in numbers:
        arithmetic.check_finite(floats(number), f"each argument of {name}")
    rho, sd, *rest = numbers
    if n < 1:
        raise Fault(f"{name} needs at least 1 point, not {n}", 0)
    if not abs(floats(rho)[0]) < 1:
        hint = "otherwise the process has no long-run distribution for the points to cover"
        raise Fault(f"{name} needs a rho strictly between -1 and 1, not {show(rho)}", 0, hint)
    for what, number in zip(("standard deviation", "width"), (sd, *rest[1:]), strict=False):
        if not floats(number)[0] > 0:
            raise Fault(f"{name} needs a positive {what}, not {show(number)}", 0)


def _points(n: int, rho: float, sd: float, width: float) -> Numbers:
    """Return even points within `width` long-run standard deviations of 0."""
    reach = width * sd / math.sqrt((1 - rho) * (1 + rho))
    return np.arange(1 - n, n, 2) / max(n - 1, 1) * reach


def _tauchen(arithmetic: Arithmetic, n: int, *numbers: Any) -> tuple[Numbers, Numbers]:
    """Each point takes the chance that the next value is nearest to it (Tauchen, 1986)."""
    rho, sd, mu, width = map(float, (*numbers, *(0, 3)[len(numbers) - 2 :]))
    points = _points(n, rho, sd, width)
    edges = np.concatenate([[-np.inf], (points[:-1] + points[1:]) / 2, [np.inf]])
    z = (edges - rho * points[:, np.newaxis]) / sd
    from_below, from_above = np.diff(special().ndtr(z)), -np.diff(special().ndtr(-z))
    moves = np.where(z[:, :-1] > 0, from_above, from_below)  # each tail from its own small numbers
    return points + mu / (1 - rho), arithmetic.approximate("tauchen", moves)


def _rouwenhorst(
    arithmetic: Arithmetic, n: int, rho: Any, sd: Any, mu: Any = 0
) -> tuple[Numbers, Numbers]:
    """The state counts which of n - 1 switches are on; each stays with chance (1 + rho) / 2."""
    arithmetic.budget.spend(n**3 * (1000 if arithmetic.exact else 1) // 4)
    stays = np.array([(1 - rho) / 2, (1 + rho) / 2], arithmetic.dtype)
    kept = [np.ones(1, arithmetic.dtype)]  # kept[i][k]: the chance that k of i switches stay
    while len(kept) < n:
        kept.append(np.convolve(kept[-1], stays))
    moves = np.array([np.convolve(kept[i], kept[n - 1 - i][::-1]) for i in range(n)])
    points = _points(n, float(rho), float(sd), math.sqrt(n - 1))
    return points + float(mu) / (1 - float(rho)), moves


_CHAINS: dict[str, Callable[..., tuple[Numbers, Numbers]]] = {
    "tauchen": _tauchen,
    "rouwenhorst": _rouwenhorst,
}
NAMES = frozenset(_CHAINS)
