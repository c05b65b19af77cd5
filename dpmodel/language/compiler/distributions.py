"""The named distributions. Each gives a table {value: probability}, once for equal arguments."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dpmodel.language.compiler import continuous
from dpmodel.language.compiler.arithmetic import NARROW, Arithmetic, each, is_whole
from dpmodel.language.compiler.chances import as_probabilities, as_rates
from dpmodel.language.compiler.containers import as_list
from dpmodel.language.compiler.continuous import SPECIAL_COST, special
from dpmodel.language.compiler.faults import Fault, first, on_behalf_of
from dpmodel.language.compiler.ragged import Index, group, starts_of, sum_by, unroll
from dpmodel.language.compiler.tails import failure_laws, poisson_laws
from dpmodel.language.compiler.values import (
    Containers,
    Numbers,
    Pool,
    Value,
    as_numbers,
    floats,
    full,
    misuse,
    pick,
    show,
)
from dpmodel_core.tables import counts as laws
from dpmodel_core.tables.columns import unroll_from

_NEGLIGIBLE_TAIL = 1e-15
_POWERS_COST = 160  # of a term C(n, k) p^k (1 - p)^(n - k) that is computed on its own
_LONG_WALK = 1000  # a standard deviation beyond which a tail is found sooner by bisection


def distribution(name: str, arguments: list[Value], arithmetic: Arithmetic) -> Containers:
    """Return the table of a named distribution in each case."""
    if name == "categorical":
        lists = as_list(arguments[0], "a list of probabilities")
        pool = lists.pool
        if pool.vector:
            hint = f"to draw one of its indices, write i ~ {pool.vector}"
            raise misuse(lists, "a list of probabilities", hint=hint)
        if "categorical" not in pool.searches:
            pool.searches["categorical"] = Pool(pool.starts, pool.items, unroll(pool.lengths)[1])
        return Containers(lists.rows, pool.searches["categorical"])
    columns = [as_numbers(argument) for argument in arguments]
    groups, firsts = group(columns)
    with on_behalf_of(firsts):
        distinct = [full(pick(column, firsts), len(firsts)) for column in columns]
        return Containers(groups, _DISTRIBUTIONS[name](arithmetic, *distinct))


def _count(arithmetic: Arithmetic, numbers: Numbers, what: str) -> Index:
    counts = arithmetic.whole(numbers, what)
    if (negative := counts < 0).any():
        case = first(negative)
        raise Fault(f"{what} cannot be negative, but it is {show(counts, case)}", case)
    return np.ascontiguousarray(counts)


def _make_room(arithmetic: Arithmetic, tops: Index) -> None:
    """Ask the budget for a table of `0..top`, for each top."""
    total = floats(tops).sum() + len(tops)
    arithmetic.budget.hold_list(total)
    arithmetic.budget.hold(3 * total)  # the keys, and the scratch
    if arithmetic.exact:  # the fractions grow with the top
        arithmetic.budget.spend(int(100 * (floats(tops) ** 2).sum()))
    arithmetic.budget.spend(int(SPECIAL_COST * total))


def _tables(lengths: Index, values: Numbers, chances: Numbers) -> Pool:
    return Pool(starts_of(lengths), chances, values, normalised=True)


def _normalised(owners: Index, values: Numbers, weights: Numbers) -> Pool:
    lengths = np.bincount(owners)
    return _tables(lengths, values, weights / sum_by(owners, weights, len(lengths))[owners])


def _of_doubles(arithmetic: Arithmetic, name: str, tops: Index, chances: Numbers) -> Pool:
    """Make the tables of `0..top` from chances that sum to 1 but for rounding."""
    owners, k = unroll(tops + 1)
    if arithmetic.exact:
        return _normalised(owners, k, arithmetic.approximate(name, chances))
    return _tables(tops + 1, k, chances)


def _doubles(numbers: Numbers) -> Numbers:
    return np.ascontiguousarray(floats(numbers))


def _bernoulli(arithmetic: Arithmetic, p: Numbers) -> Pool:
    p = as_probabilities(p, arithmetic)
    chances = np.column_stack([1 - p, p]).ravel()
    return _tables(np.full(len(p), 2), np.tile([0, 1], len(p)), chances)


def _uniform(arithmetic: Arithmetic, a: Numbers, b: Numbers) -> Pool:
    a, b = (arithmetic.whole(end, "each end of uniform") for end in (a, b))
    if (empty := b < a).any():
        case = first(empty)
        raise Fault(f"uniform({a[case]}, {b[case]}) has no outcomes", case)
    arithmetic.budget.hold_list((floats(b) - floats(a) + 1).sum())
    counts = b - a + 1
    values = unroll_from(np.ascontiguousarray(a), counts)[1]
    return _tables(counts, values, (1 / arithmetic.real(counts)).repeat(counts))


def _exact_terms(
    arithmetic: Arithmetic, p: Numbers, hits: Numbers, misses: Index, trials: Numbers
) -> Numbers:
    """Return C(trials, misses) p^hits (1 - p)^misses, in fractions."""
    ways = each(math.comb, each(int, trials), misses)
    successes, failures = arithmetic.power(p, hits), arithmetic.power(1 - p, misses)
    return arithmetic.real(ways * successes * failures)


def _binomial(arithmetic: Arithmetic, n: Numbers, p: Numbers) -> Pool:
    n, p = _count(arithmetic, n, "the number of trials"), as_probabilities(p, arithmetic)
    _make_room(arithmetic, n)
    if not arithmetic.exact:
        arithmetic.budget.spared += _POWERS_COST * int(n.sum())
        return _of_doubles(arithmetic, "binomial", n, laws.binomial(n, _doubles(p)))
    owners, k = unroll(n + 1)
    trials = n[owners]
    return _tables(n + 1, k, _exact_terms(arithmetic, p[owners], k, trials - k, trials))


def _tops(
    arithmetic: Arithmetic,
    top: Numbers | None,
    beyond: Callable[[Index], Numbers],
    spreads: Numbers,
    walk: Callable[[], Index],
) -> Index:
    """Return the given top, or the least for which `beyond(top)`, P(X > top), is negligible.

    Where the standard deviations, `spreads`, are small, `walk` finds it sooner, or gives -1.
    """
    if top is not None:
        return _count(arithmetic, top, "the top")
    if spreads.max() <= _LONG_WALK:
        arithmetic.budget.spend(int(SPECIAL_COST * (spreads + 2).sum()))
        if (tops := walk()).min() >= 0:
            return tops
    return _bisected_tops(arithmetic, beyond)


def _bisected_tops(arithmetic: Arithmetic, beyond: Callable[[Index], Numbers]) -> Index:
    high = np.zeros(len(beyond(np.zeros(1, np.int64))), np.int64)
    while (short := ~(beyond(high) < _NEGLIGIBLE_TAIL)).any():
        arithmetic.budget.spend(2 * SPECIAL_COST * len(high))
        if high.max() >= NARROW // 2:
            raise Fault("the tail of this distribution has no end", first(short), "give it a top")
        high = np.where(short, 2 * high + 1, high)
    low = (high - 1) // 2  # its tail is not negligible
    while (open_ := high - low > 1).any():
        middle = np.where(open_, (low + high) // 2, high)
        enough = beyond(middle) < _NEGLIGIBLE_TAIL
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def _poisson(arithmetic: Arithmetic, mean: Numbers, top: Numbers | None = None) -> Pool:
    mean = _doubles(as_rates(mean, arithmetic, "the mean"))
    walk = partial(laws.poisson_tops, mean, _NEGLIGIBLE_TAIL)
    tops = _tops(arithmetic, top, lambda k: special().pdtrc(k, mean), np.sqrt(mean), walk)
    _make_room(arithmetic, tops)
    pool = _of_doubles(arithmetic, "poisson", tops, laws.poisson(tops, mean))
    return replace(pool, laws=poisson_laws(mean)) if top is None else pool


def _negative_binomial(
    arithmetic: Arithmetic, n: Numbers, p: Numbers, top: Numbers | None = None
) -> Pool:
    n, p = as_rates(n, arithmetic, "the number of successes"), as_probabilities(p, arithmetic)

    def beyond(k: Index) -> Numbers:
        tails = special().betaincc(floats(n), k + 1, floats(p))
        return np.where(n == 0, 0.0, np.where(p == 0, 1.0, tails))

    def walk() -> Index:
        law = _doubles(n), _doubles(p)
        modes = _likeliest_failures(*law, np.full(1, NARROW))
        return laws.negative_binomial_tops(*law, *modes, _NEGLIGIBLE_TAIL)

    tops = _tops(arithmetic, top, beyond, np.sqrt(floats(n) + 1) / floats(p), walk)
    _make_room(arithmetic, tops)
    endless = failure_laws(n, p) if top is None else None
    if arithmetic.exact and is_whole(n).all():
        return replace(_exact_failures(arithmetic, n, p, tops), laws=endless)
    arithmetic.budget.spared += _POWERS_COST * int(tops.sum())
    tails = np.where(tops > 0, beyond(np.maximum(tops - 1, 0)), 1.0)
    n, p = _doubles(n), _doubles(p)
    chances = laws.negative_binomial(tops, n, p, *_likeliest_failures(n, p, tops), tails)
    return replace(_of_doubles(arithmetic, "negative_binomial", tops, chances), laws=endless)


def _likeliest_failures(n: Numbers, p: Numbers, tops: Index) -> tuple[Index, Numbers]:
    """Return the likeliest k below each top, and the log of C(n + k - 1, k) p^n (1 - p)^k."""
    modes = np.where(n > 1, (n - 1) * (1 - p) / p, 0)
    k = np.minimum(modes, np.maximum(tops - 1, 0)).astype(np.int64)
    log_ways = np.where(k > 0, -np.log(n + k) - special().betaln(n, k + 1), 0)
    return k, log_ways + special().xlogy(n, p) + special().xlog1py(k, -p)


def _exact_failures(arithmetic: Arithmetic, n: Numbers, p: Numbers, tops: Index) -> Pool:
    owners, k = unroll(tops + 1)
    hits = n[owners]
    weights = _exact_terms(arithmetic, p[owners], hits, k, np.where(hits == 0, k, hits + k - 1))
    weights[(hits == 0) & (k > 0)] *= 0  # with no success to wait for, nothing fails
    weights[starts_of(tops + 1)[1:] - 1] += 1 - sum_by(owners, weights, len(tops))
    return _tables(tops + 1, k, weights)


def _geometric(arithmetic: Arithmetic, p: Numbers, top: Numbers | None = None) -> Pool:
    return _negative_binomial(arithmetic, np.ones(len(p), np.int64), p, top)


_DISTRIBUTIONS: dict[str, Callable[..., Pool]] = {
    "bernoulli": _bernoulli,
    "uniform": _uniform,
    "binomial": _binomial,
    "poisson": _poisson,
    "geometric": _geometric,
    "negative_binomial": _negative_binomial,
    **continuous.DISTRIBUTIONS,
}
NAMES = frozenset(("categorical", *_DISTRIBUTIONS))
