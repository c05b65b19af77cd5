"""The rules that probabilities and rates obey, and the mending of their rounding."""

from typing import NamedTuple

import numpy as np

from dpmodel.language.compiler.arithmetic import SLACK, Arithmetic
from dpmodel.language.compiler.containers import contents, numbers_in
from dpmodel.language.compiler.faults import Fault, first, on_behalf_of
from dpmodel.language.compiler.ragged import Index, starts_of, sum_by
from dpmodel.language.compiler.values import (
    Containers,
    Numbers,
    Value,
    as_numbers,
    floats,
    is_chain,
    misuse,
    pick,
    show,
    take,
)

NOISE = 2.0**-51  # what rounding alone leaves in a short sum of probabilities


def as_rates(value: Value, arithmetic: Arithmetic, what: str = "a rate") -> Numbers:
    """Return numbers that must be finite and not negative."""
    rates = arithmetic.real(as_numbers(value))
    arithmetic.check_finite(rates, what)
    if rates.min(initial=0) >= 0:
        return rates
    if (negative := rates < -SLACK).any():
        case = first(negative)
        raise Fault(f"{what} cannot be negative, but it is {show(rates, case)}", case)
    return arithmetic.real(np.maximum(rates, 0))


def as_probabilities(value: Value, arithmetic: Arithmetic) -> Numbers:
    """Return numbers that must each lie between 0 and 1."""
    chances = as_rates(value, arithmetic, "a probability")
    if (excess := chances > 1 + SLACK).any():
        case = first(excess)
        raise Fault(f"a probability cannot be above 1, but it is {show(chances, case)}", case)
    return arithmetic.real(np.minimum(chances, 1))


def wrong_sum(totals: Numbers, case: int, hint: str | None = None) -> Fault:
    return Fault(f"the probabilities sum to {show(totals, case)}, not 1", case, hint)


def divisors(totals: Numbers, arithmetic: Arithmetic) -> Numbers | None:
    """Return what turns the sums that are within rounding of 1 into 1; None if nothing need."""
    errors = np.abs(totals - 1)
    mended = (errors <= SLACK) & (errors > (0 if arithmetic.exact else NOISE))
    return np.where(mended, totals, 1) if mended.any() else None


class Outcomes(NamedTuple):
    """Case `i` can draw `values[e]`, with `chances[e]` > 0, for `e` in row `groups[i]`."""

    groups: Index
    starts: Index
    values: Value
    chances: Numbers


def as_distributions(value: Value) -> Containers:
    if not isinstance(value, Containers) or value.pool.keys is None:
        hint = "draw from a table, {value: probability}, or from one such as categorical(list)"
        raise misuse(value, "a distribution", Containers, hint)
    return value


def outcomes_of(value: Value, arithmetic: Arithmetic) -> Outcomes:
    """Read tables as distributions."""
    tables = as_distributions(value)
    assert tables.pool.keys is not None
    if tables.pool.normalised:
        return _known_outcomes(tables, tables.pool.keys)
    if is_chain(tables):
        hint = """draw the next position from its row: x' ~ categorical(t["moves"][x])"""
        raise Fault('a chain of "points" and "moves" is used as a distribution', 0, hint)
    listed = contents(tables, arithmetic.budget)
    if len(listed.places) and isinstance(take(tables.pool.items, listed.places[:1]), Containers):
        hint = """pick the row of the present state, as in categorical(t["moves"][x])"""
        raise Fault(
            "a distribution needs one row of probabilities, but this holds rows",
            int(listed.firsts[listed.owners[0]]),
            hint,
        )
    written = numbers_in(tables, listed)
    with on_behalf_of(listed.firsts):
        with on_behalf_of(listed.owners):
            chances = as_rates(written, arithmetic, "a probability")
        totals = sum_by(listed.owners, chances, len(listed.firsts))
        if (wrong := ~(np.abs(floats(totals) - 1) <= SLACK)).any():
            hint = "if they are rounded, or only in proportion, write normalize(...) around them"
            raise wrong_sum(totals, first(wrong), hint)
    if (scales := divisors(totals, arithmetic)) is not None:
        chances = chances / scales[listed.owners]
    kept = np.flatnonzero(chances > 0)
    starts = kept.searchsorted(starts_of(listed.lengths))
    return Outcomes(
        listed.groups, starts, take(tables.pool.keys, listed.places[kept]), chances[kept]
    )


def _known_outcomes(tables: Containers, values: Value) -> Outcomes:
    """Read tables that need no check. Their pool is read once, however many chunks draw from it."""
    pool = tables.pool
    if "outcomes" not in pool.searches:
        chances = as_numbers(pool.items)
        if (possible := chances > 0).all():
            pool.searches["outcomes"] = pool.starts, values, chances
        else:
            kept = np.flatnonzero(possible)
            starts = kept.searchsorted(pool.starts)
            pool.searches["outcomes"] = starts, take(values, kept), pick(chances, kept)
    return Outcomes(tables.rows, *pool.searches["outcomes"])
