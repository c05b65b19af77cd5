"""`pdf` and `cdf`: by a distribution's outcomes, or by its law where they only stand for it."""

from functools import partial

import numpy as np

from dpmodel.language.compiler import continuous
from dpmodel.language.compiler.arithmetic import SLACK, Arithmetic
from dpmodel.language.compiler.chances import as_distributions, outcomes_of
from dpmodel.language.compiler.faults import Fault, on_behalf_of
from dpmodel.language.compiler.ragged import sum_by
from dpmodel.language.compiler.tails import in_tail
from dpmodel.language.compiler.values import (
    Containers,
    Labels,
    Numbers,
    Value,
    as_numbers,
    check_defined,
    floats,
    full,
    pick,
    take,
)
from dpmodel_core.tables.columns import unroll_from

_ROUNDING = 1e-12  # of an outcome's size: a point so near to it is that outcome


def at_point(name: str, arithmetic: Arithmetic, distribution: Value, y: Value) -> Value:
    """Return `pdf(distribution, y)` or `cdf(distribution, y)`."""
    if isinstance(y, Containers) and not isinstance(distribution, Containers):
        raise Fault(f"{name} takes the distribution first", 0, f"write {name}(distribution, y)")
    tables, size = as_distributions(distribution), max(len(distribution), len(y))
    rows, laws = full(tables.rows, size), tables.pool.laws
    results, is_listed = np.zeros(size, arithmetic.dtype), np.ones(size, np.bool_)
    if laws is not None and len(cases := np.flatnonzero(laws[rows, 0])):
        with on_behalf_of(cases):
            check_defined(points := full(floats(as_numbers(take(y, cases))), len(cases)))
        own_laws, tops = laws[rows[cases]], tables.pool.lengths[rows[cases]] - 1
        is_smooth = own_laws[:, 0] > 0
        is_far = ~is_smooth & (points >= tops - SLACK)  # the top holds the whole tail
        smooth = partial(continuous.evaluate, "density" if name == "pdf" else "below")
        for which, formula in (is_smooth, smooth), (is_far, partial(in_tail, name)):
            if which.any():
                with on_behalf_of(cases[which]):
                    doubles = formula(own_laws[which], points[which], arithmetic)
                    results[cases[which]] = arithmetic.approximate(name, doubles)
                is_listed[cases[which]] = False
    if len(cases := np.flatnonzero(is_listed)):
        with on_behalf_of(cases):
            own = Containers(pick(tables.rows, cases), tables.pool)
            results[cases] = _of_outcomes(name, arithmetic, own, take(y, cases))
    return results


def _of_outcomes(name: str, arithmetic: Arithmetic, tables: Containers, y: Value) -> Numbers:
    outcomes, size = outcomes_of(tables, arithmetic), max(len(tables), len(y))
    groups = full(outcomes.groups, size)
    counts = np.diff(outcomes.starts)[groups]
    arithmetic.budget.hold_list(4 * int(counts.sum()))
    owners, places = unroll_from(outcomes.starts[groups], counts)
    values, points = take(outcomes.values, places), take(y, owners)
    if name == "pdf" and isinstance(values, Labels) and isinstance(points, Labels):
        counted = values.codes == points.codes
    else:
        with on_behalf_of(owners):
            numbers = floats(as_numbers(values))
            check_defined(gaps := numbers - floats(as_numbers(points)))
        slack = np.minimum(_ROUNDING * np.abs(numbers), SLACK)
        counted = (np.abs(gaps) if name == "pdf" else gaps) <= slack
    terms = full(pick(outcomes.chances, places) * counted, len(owners))
    return arithmetic.real(np.minimum(sum_by(owners, terms, size), 1))
