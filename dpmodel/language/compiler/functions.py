"""The built-in functions, but for those of files, shocks and distributions."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from dpmodel.language.compiler import vectors
from dpmodel.language.compiler.arithmetic import Arithmetic, broadcast, compare
from dpmodel.language.compiler.containers import (
    as_list,
    contents,
    from_rows,
    interpolate,
    numbers_in,
)
from dpmodel.language.compiler.densities import at_point
from dpmodel.language.compiler.faults import Doubt, Fault, first, on_behalf_of
from dpmodel.language.compiler.ragged import starts_of, sum_by, unroll
from dpmodel.language.compiler.values import (
    Containers,
    Numbers,
    Pool,
    Sheet,
    Value,
    as_numbers,
    check_defined,
    floats,
    misuse,
    show,
    take,
)

INTEGERS = "#integers"  # a function that only the compiler can call

_TRANSCENDENTAL_COST = 10  # in simple operations
_LINSPACE_COST = 25
_NEGATIVE_SUM = Doubt(
    "normalize divides by a negative sum here, which changes every sign",
    "for logarithms of weights, take exp of each first; if the signs are to change, negate each",
)


def nothing_to_compare(name: str, case: int) -> Fault:
    return Fault(f"{name} of nothing has no value", case, "guard it with if ... then ... else")


def _extreme(name: str, arithmetic: Arithmetic, *values: Value) -> Value:
    if len(values) == 1 and isinstance(values[0], Containers):
        return _of_list(name, arithmetic, values[0])
    return reduce(partial(arithmetic.extreme, name), map(as_numbers, values))


def _of_list(name: str, arithmetic: Arithmetic, value: Value) -> Value:
    lists = as_list(value)
    listed = contents(lists, arithmetic.budget)
    filled = listed.lengths > 0
    if name != "sum" and not filled.all():
        raise nothing_to_compare(name, int(listed.firsts[first(~filled)]))
    totals = arithmetic.reduce(
        name, numbers_in(lists, listed), starts_of(listed.lengths[filled])[:-1]
    )
    results = np.zeros(len(filled), totals.dtype)
    results[filled] = totals
    return results[listed.groups]


def _rounded(name: str, arithmetic: Arithmetic, x: Value) -> Value:
    return arithmetic.to_integer(name, as_numbers(x))


def _transcendental(name: str, arithmetic: Arithmetic, x: Value) -> Value:
    doubles = floats(as_numbers(x))
    arithmetic.budget.spend(_TRANSCENDENTAL_COST * len(doubles))
    results = getattr(np, name)(doubles)
    if (undefined := np.isnan(results)).any():
        case = first(undefined)
        raise Fault(f"{name}({show(doubles, case)}) is not a finite real number", case)
    return arithmetic.approximate(name, results)


def _integers(arithmetic: Arithmetic, x: Value) -> Value:
    """Pass on numbers whose sum is the same in any order."""
    if (numbers := as_numbers(x)).dtype.kind == "f":
        raise misuse(x, "an integer")
    return numbers


def _clamp(arithmetic: Arithmetic, *values: Value) -> Value:
    x, low, high = map(as_numbers, values)
    if (crossed := compare(">", low, high)).any():
        case = first(crossed)
        bounds = f"{show(low, case)} is above {show(high, case)}"
        raise Fault(f"clamp needs its low bound first, but {bounds}", case)
    return arithmetic.extreme("min", arithmetic.extreme("max", x, low), high)


def _interp(arithmetic: Arithmetic, x: Value, xs: Value, ys: Value) -> Value:
    check_defined(as_numbers(x))
    return interpolate(as_numbers(x), as_list(xs), as_list(ys), arithmetic)


def _length(arithmetic: Arithmetic, value: Value) -> Value:
    if isinstance(value, Sheet):
        hint = 'for the number of rows, give a column: len(data["price"])'
        raise Fault("a CSV table has no one length", 0, hint)
    if not isinstance(value, Containers):
        raise misuse(value, "a list", Containers)
    return value.lengths


def _normalize(arithmetic: Arithmetic, value: Value) -> Value:
    """Divide a list or table by its sum; of a list of rows, each row by its own."""
    if not isinstance(value, Containers):
        raise misuse(value, "a list", Containers)
    listed, pool = contents(value, arithmetic.budget), value.pool
    items = take(pool.items, listed.places)
    if len(listed.places) and isinstance(items, Containers):
        with on_behalf_of(listed.firsts[listed.owners]):
            items = _normalize(arithmetic, items)
    else:
        numbers = arithmetic.real(numbers_in(value, listed))
        totals = sum_by(listed.owners, numbers, len(listed.firsts))
        if (unfit := (totals == 0) | ~np.isfinite(floats(totals))).any():
            message = f"normalize cannot divide by a sum of {show(totals, first(unfit))}"
            raise Fault(message, int(listed.firsts[first(unfit)]))
        if (totals < 0).any():
            arithmetic.doubts.add(_NEGATIVE_SUM)
        items = numbers / totals[listed.owners]
    keys = None if pool.keys is None else take(pool.keys, listed.places)
    laws = None if pool.laws is None else pool.laws[value.rows[listed.firsts]]
    scaled = Pool(starts_of(listed.lengths), items, keys, vector=pool.vector, laws=laws)
    return Containers(listed.groups, scaled)


def _linspace(arithmetic: Arithmetic, a: Value, b: Value, n: Value) -> Value:
    counts = arithmetic.whole(as_numbers(n), "the count of linspace")
    if (few := counts < 1).any():
        raise Fault(f"linspace needs at least 1 point, not {show(counts, first(few))}", first(few))
    ends = arithmetic.real(as_numbers(a)), arithmetic.real(as_numbers(b))
    low, high, counts = broadcast(*ends, counts)
    arithmetic.budget.hold_list(floats(counts).sum())
    arithmetic.budget.spend(_LINSPACE_COST * int(counts.sum()))
    owners, ranks = unroll(counts)
    low, high, last = low[owners], high[owners], counts[owners] - 1
    # With the division last, linspace(0, 1, 11) holds 0.3, and not 3 * 0.1.
    inner = (low * (last - ranks) + high * ranks) / np.maximum(last, 1)
    points: Numbers = np.where(ranks == 0, low, np.where(ranks == last, high, inner))
    return from_rows(counts, points)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_extreme, name) for name in ("min", "max")},
    **{name: partial(_rounded, name) for name in ("floor", "ceil", "round")},
    **{name: partial(_transcendental, name) for name in ("sqrt", "exp", "log", "sin", "cos")},
    "abs": lambda _, x: np.abs(as_numbers(x)),
    "sum": partial(_of_list, "sum"),
    "clamp": _clamp,
    "interp": _interp,
    "len": _length,
    "linspace": _linspace,
    "normalize": _normalize,
    **{name: partial(at_point, name) for name in ("pdf", "cdf")},
    INTEGERS: _integers,
    **vectors.FUNCTIONS,
}
