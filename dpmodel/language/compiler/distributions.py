"""The named distributions. Each gives a table {value: probability}, once for equal arguments."""

import math
from collections.abc import Callable
from functools import cache
from types import ModuleType

import numpy as np

from dpmodel.language.compiler.arithmetic import NARROW, Arithmetic, broadcast, each, is_whole
from dpmodel.language.compiler.chances import as_probabilities, as_rates
from dpmodel.language.compiler.containers import as_list, from_rows
from dpmodel.language.compiler.faults import Fault, first, on_behalf_of
from dpmodel.language.compiler.ragged import Index, group, starts_of, sum_by, unroll
from dpmodel.language.compiler.values import (
    Containers,
    Numbers,
    Pool,
    Value,
    as_numbers,
    floats,
    full,
    pick,
    show,
)

_NEGLIGIBLE_TAIL = 1e-15
_NODES = 7
_MOST_NODES = 300  # further out, the weights are below the range of a double
_SPECIAL_COST = 40  # of a special function, in simple operations
_LEAST_FACTOR = 1e-280  # a product of factors above this has lost nothing to underflow


def distribution(name: str, arguments: list[Value], arithmetic: Arithmetic) -> Containers:
    """Return the table of a named distribution in each case."""
    if name == "categorical":
        lists = as_list(arguments[0], "a list of probabilities")
        pool = lists.pool
        if "categorical" not in pool.searches:
            pool.searches["categorical"] = Pool(pool.starts, pool.items, unroll(pool.lengths)[1])
        return Containers(lists.rows, pool.searches["categorical"])
    columns = [as_numbers(argument) for argument in arguments]
    groups, firsts = group(columns)
    with on_behalf_of(firsts):
        distinct = [full(pick(column, firsts), len(firsts)) for column in columns]
        return Containers(groups, _DISTRIBUTIONS[name](arithmetic, *distinct).pool)


def _special() -> ModuleType:
    import scipy.special  # slow to import, and most models do without

    return scipy.special


def _count(arithmetic: Arithmetic, numbers: Numbers, what: str) -> Index:
    counts = arithmetic.whole(numbers, what)
    if (negative := counts < 0).any():
        case = first(negative)
        raise Fault(f"{what} cannot be negative, but it is {show(counts, case)}", case)
    return counts


def _up_to(arithmetic: Arithmetic, tops: Index) -> tuple[Index, Index]:
    """Return the owners and the values of `0..top`, for each top."""
    total = floats(tops).sum() + len(tops)
    arithmetic.budget.hold_list(total)
    arithmetic.budget.hold(3 * total)  # the special functions' own scratch
    if arithmetic.exact:  # the fractions grow with the top
        arithmetic.budget.spend(int(100 * (floats(tops) ** 2).sum()))
    arithmetic.budget.spend(int(_SPECIAL_COST * total))
    return unroll(tops + 1)


def _normalised(owners: Index, values: Numbers, weights: Numbers) -> Containers:
    lengths = np.bincount(owners)
    return from_rows(lengths, weights / sum_by(owners, weights, len(lengths))[owners], values)


def _bernoulli(arithmetic: Arithmetic, p: Numbers) -> Containers:
    p = as_probabilities(p, arithmetic)
    chances = np.column_stack([1 - p, p]).ravel()
    return from_rows(np.full(len(p), 2), chances, np.tile([0, 1], len(p)))


def _uniform(arithmetic: Arithmetic, a: Numbers, b: Numbers) -> Containers:
    a, b = (arithmetic.whole(end, "each end of uniform") for end in (a, b))
    if (empty := b < a).any():
        case = first(empty)
        raise Fault(f"uniform({a[case]}, {b[case]}) has no outcomes", case)
    arithmetic.budget.hold_list((floats(b) - floats(a) + 1).sum())
    counts = b - a + 1
    owners, ranks = unroll(counts)
    return from_rows(counts, (1 / arithmetic.real(counts))[owners], a[owners] + ranks)


def _terms(
    arithmetic: Arithmetic, p: Numbers, hits: Numbers, misses: Index, trials: Numbers
) -> Numbers:
    """Return C(trials, misses) p^hits (1 - p)^misses."""
    if arithmetic.exact and is_whole(hits).all():
        ways = each(math.comb, each(int, trials), misses)
        successes, failures = arithmetic.power(p, hits), arithmetic.power(1 - p, misses)
        return arithmetic.real(ways * successes * failures)
    special = _special()
    arithmetic.budget.spend(4 * _SPECIAL_COST * len(misses))
    p, hits, trials = floats(p), floats(hits), floats(trials)
    # 1 - p is exact from a half up; below that, the logarithm keeps what it would lose.
    failures = np.where(p < 2.0**-10, np.exp(special.xlog1py(misses, -p)), (1 - p) ** misses)
    powers = p**hits * failures
    terms: Numbers = special.binom(trials, misses) * powers
    if len(far := np.flatnonzero(~(powers > _LEAST_FACTOR))):
        p, hits, misses, trials = p[far], hits[far], misses[far], trials[far]
        log_ways = -np.log1p(trials) - special.betaln(trials - misses + 1, misses + 1)
        terms[far] = np.exp(log_ways + special.xlogy(hits, p) + special.xlog1py(misses, -p))
    return arithmetic.approximate("negative_binomial", terms)


def _binomial(arithmetic: Arithmetic, n: Numbers, p: Numbers) -> Containers:
    n, p = _count(arithmetic, n, "the number of trials"), as_probabilities(p, arithmetic)
    owners, k = _up_to(arithmetic, n)
    trials = n[owners]
    return _normalised(owners, k, _terms(arithmetic, p[owners], k, trials - k, trials))


def _tops(arithmetic: Arithmetic, top: Numbers | None, beyond: Callable[[Index], Numbers]) -> Index:
    """Return the given top, or the least for which `beyond(top)`, P(X > top), is negligible."""
    if top is not None:
        return _count(arithmetic, top, "the top")
    high = np.zeros(len(beyond(np.zeros(1, np.int64))), np.int64)
    while (short := ~(beyond(high) < _NEGLIGIBLE_TAIL)).any():
        arithmetic.budget.spend(2 * _SPECIAL_COST * len(high))
        if high.max() >= NARROW // 2:
            raise Fault("the tail of this distribution has no end", first(short), "give it a top")
        high = np.where(short, 2 * high + 1, high)
    low = (high - 1) // 2  # its tail is not negligible
    while (open_ := high - low > 1).any():
        middle = np.where(open_, (low + high) // 2, high)
        enough = beyond(middle) < _NEGLIGIBLE_TAIL
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def _poisson(arithmetic: Arithmetic, mean: Numbers, top: Numbers | None = None) -> Containers:
    special = _special()
    mean = floats(as_rates(mean, arithmetic, "the mean"))
    tops = _tops(arithmetic, top, lambda k: special.pdtrc(k, mean))
    owners, k = _up_to(arithmetic, tops)
    means, log_factorials = mean[owners], special.gammaln(np.arange(tops.max() + 1) + 1)
    logarithms = np.where(k > 0, k * np.log(mean)[owners], 0)
    weights = np.exp(logarithms - means - log_factorials[k])
    weights[starts_of(tops + 1)[1:] - 1] = np.where(tops > 0, special.pdtrc(tops - 1, mean), 1)
    return _normalised(owners, k, arithmetic.approximate("poisson", weights))


def _negative_binomial(
    arithmetic: Arithmetic, n: Numbers, p: Numbers, top: Numbers | None = None
) -> Containers:
    n, p = as_rates(n, arithmetic, "the number of successes"), as_probabilities(p, arithmetic)

    def beyond(k: Index) -> Numbers:
        tails = _special().betaincc(floats(n), k + 1, floats(p))
        return np.where(n == 0, 0.0, np.where(p == 0, 1.0, tails))

    tops = _tops(arithmetic, top, beyond)
    owners, k = _up_to(arithmetic, tops)
    hits, lasts = n[owners], starts_of(tops + 1)[1:] - 1
    weights = _terms(arithmetic, p[owners], hits, k, np.where(hits == 0, k, hits + k - 1))
    weights[(hits == 0) & (k > 0)] *= 0  # with no success to wait for, nothing fails
    if arithmetic.exact and is_whole(n).all():
        weights[lasts] += 1 - sum_by(owners, weights, len(tops))
    else:
        tails = np.where(tops > 0, beyond(np.maximum(tops - 1, 0)), 1)
        weights[lasts] = arithmetic.approximate("negative_binomial", tails)
    return _normalised(owners, k, weights)


def _geometric(arithmetic: Arithmetic, p: Numbers, top: Numbers | None = None) -> Containers:
    return _negative_binomial(arithmetic, np.ones(len(p), np.int64), p, top)


@cache
def _hermite(count: int) -> tuple[Numbers, Numbers]:
    nodes, weights = _special().roots_hermitenorm(count)
    return nodes, weights


def _normal(
    arithmetic: Arithmetic,
    mean: Numbers,
    sd: Numbers,
    nodes: Numbers | None = None,
    name: str = "normal",
) -> Containers:
    arithmetic.check_finite(mean, "the mean")
    sd = as_rates(sd, arithmetic, "the standard deviation")
    counts = np.full(1, _NODES) if nodes is None else arithmetic.whole(nodes, "the count of nodes")
    if (wrong := (counts < 1) | (counts > _MOST_NODES)).any():
        case = first(wrong)
        raise Fault(f"the count of nodes must be in 1..{_MOST_NODES}, not {counts[case]}", case)
    counts, mean = broadcast(counts, arithmetic.real(mean))
    owners, ranks = _up_to(arithmetic, counts - 1)
    sizes, which = np.unique(counts, return_inverse=True)
    rules = np.concatenate([_hermite(size) for size in sizes.tolist()], axis=1)
    points, weights = rules[:, starts_of(sizes)[which][owners] + ranks]
    values = mean[owners] + sd[owners] * arithmetic.approximate(name, points)
    if name == "lognormal":
        values = arithmetic.approximate(name, np.exp(floats(values)))
    return _normalised(owners, values, arithmetic.approximate(name, weights))


def _lognormal(
    arithmetic: Arithmetic, mu: Numbers, sigma: Numbers, nodes: Numbers | None = None
) -> Containers:
    return _normal(arithmetic, mu, sigma, nodes, "lognormal")


_DISTRIBUTIONS: dict[str, Callable[..., Containers]] = {
    "bernoulli": _bernoulli,
    "uniform": _uniform,
    "binomial": _binomial,
    "poisson": _poisson,
    "geometric": _geometric,
    "negative_binomial": _negative_binomial,
    "normal": _normal,
    "lognormal": _lognormal,
}
NAMES = frozenset(("categorical", *_DISTRIBUTIONS))
