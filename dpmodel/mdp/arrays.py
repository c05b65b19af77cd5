"""Check a caller's arrays, and copy them into a `System`."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from dpmodel.errors import ModelError
from dpmodel.mdp.system import MAX_INDEX, ROUNDING, Floats, Indices, Integers, System
from dpmodel_core.tables.assembly import RowStore
from dpmodel_core.tables.row_sums import uneven_rows

_EPSILON = float(np.finfo(np.float64).eps)
_NO_ENDS = (
    "It is a number for each state, its worth at the end of a horizon, and ends no path. To end "
    "paths in some states, give from_pairs reports={'done': is_end[states]}, and solve with "
    "until='done'"
)


class _Uneven(NamedTuple):
    """The rows whose sums are further from 1 than adding up explains, and those sums."""

    rows: Integers
    sums: Floats


class Pairs(NamedTuple):
    system: System
    numbers: Integers | None  # of each pair's action, unless that is its position
    order: NDArray[np.intp] | None  # the caller's number of each pair, unless they came sorted

    def by_pair(self, values: Any, name: str) -> Floats:
        """Check and copy a number for each pair, given in the caller's order."""
        array = _finite(_vector(values, name, self.system.n_pairs), name)
        return array if self.order is None else array[self.order]

    def terminal(self, values: Any) -> Floats:
        """Check and copy each state's worth at a horizon."""
        array, n_states = real_array(values, "terminal"), self.system.n_states
        if array.shape != (n_states,):
            raise ModelError(
                f"terminal has shape {array.shape}, but there are {n_states} states. {_NO_ENDS}"
            )
        if array.dtype.kind == "b":
            message = f"terminal holds booleans, which count as worths of 1 and 0. {_NO_ENDS}"
            warnings.warn(message, UserWarning, stacklevel=3)
        return _finite(array, "terminal")


def system_from_pairs(
    states: Any, rewards: Any, transitions: Any, actions: Any, stochastic: bool
) -> Pairs:
    stored = _store(transitions, transitions.data) if _is_plain_csr(transitions) else None
    rows, epsilon = (transitions, _EPSILON) if stored else as_rows(transitions, "transitions")
    n_pairs, n_states = rows.shape
    owners = _whole_numbers(states, "states", n_pairs)
    earned = _vector(rewards, "rewards", n_pairs).astype(np.float64)
    numbers = None if actions is None else _whole_numbers(actions, "actions", n_pairs).copy()
    if (k := _first(owners >= n_states)) is not None:
        raise ModelError(
            f"pair {k} belongs to state {owners[k]}, but transitions has {n_states} columns"
        )
    if (order := _sorting_order(owners, numbers)) is not None:
        owners, earned, rows, stored = owners[order], earned[order], rows[order], None
        numbers = None if numbers is None else numbers[order]
    pair_starts = _pair_starts(owners, n_states)

    def name(k: int) -> str:
        number = k - pair_starts[owners[k]] if numbers is None else numbers[k]
        return f"state {owners[k]}, action {number}"

    if numbers is not None:
        repeated = _first((owners[1:] == owners[:-1]) & (numbers[1:] == numbers[:-1]))
        if repeated is not None:
            raise ModelError(f"{name(repeated)} is given twice")
    if (k := _first(~np.isfinite(earned))) is not None:
        raise ModelError(f"{name(k)}: the reward is {earned[k]}, and must be finite")
    if stored is None:
        if (uneven := _survey(rows)) is None:
            raise _bad_weight(rows, name)
        stored = _store(rows, *_mend_sums(rows, uneven, epsilon, stochastic, name))
    assert stored is not None  # the survey has made the same checks
    system = System(pair_starts, earned, *stored, rounding=max(ROUNDING, 4 * epsilon))
    return Pairs(system, numbers, order)


def scaled_to_one(rows: sp.csr_array, epsilon: float) -> sp.csr_array:
    """Scale, in place, the rows whose sums miss 1 by the rounding of a type narrower than ours."""
    if epsilon > _EPSILON and (uneven := _survey(rows)):
        rows.data = _mend_sums(rows, uneven, epsilon, False, str)[0]
    return rows


def real_array(values: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} must be a regular array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def _vector(values: Any, name: str, n_pairs: int) -> NDArray[Any]:
    array = real_array(values, name)
    if array.shape != (n_pairs,):
        raise ModelError(f"{name} has shape {array.shape}, but transitions has {n_pairs} rows")
    return array


def _finite(array: NDArray[Any], name: str) -> Floats:
    floats = array.astype(np.float64)
    if (k := _first(~np.isfinite(floats))) is not None:
        raise ModelError(f"{name}[{k}] is {floats[k]}, and must be finite")
    return floats


def _whole_numbers(values: Any, name: str, n_pairs: int) -> Integers:
    array = _vector(values, name, n_pairs)
    if array.dtype == np.int64 and 0 <= array.min() <= array.max() < 2**61:
        return array
    good = (array >= 0) & (array < 2.0**62)
    if array.dtype.kind == "f":
        good &= array == np.floor(array)
    if (k := _first(~good)) is not None:
        raise ModelError(f"{name}[{k}] is {array[k]}, and must be a whole number from 0 up")
    return array.astype(np.int64)


def _is_plain_csr(matrix: Any) -> bool:
    """Say whether the kernels can read a matrix's own arrays, so that it need not be converted."""
    if not (is_sparse(matrix) and matrix.format == "csr" and matrix.ndim == 2):
        return False
    arrays = matrix.indptr, matrix.indices, matrix.data
    return (
        all(isinstance(a, np.ndarray) and a.ndim == 1 and a.flags.c_contiguous for a in arrays)
        and all(array.flags.aligned for array in arrays)
        and matrix.data.dtype == np.float64
        and matrix.indptr.dtype == matrix.indices.dtype in (np.int32, np.int64)
        and len(matrix.indptr) == matrix.shape[0] + 1
        and 0 < min(matrix.shape) <= max(matrix.shape) <= MAX_INDEX
    )


def _pattern(rows: sp.csr_array) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
    """Return the starts and the targets, in one type."""
    dtype = np.promote_types(rows.indptr.dtype, rows.indices.dtype)
    return np.ascontiguousarray(rows.indptr, dtype), np.ascontiguousarray(rows.indices, dtype)


def _store(
    rows: sp.csr_array, weights: Floats, leaks: Floats | None = None
) -> tuple[Indices, Integers, Indices, Floats, Floats] | None:
    """Return each pair's row and the distinct rows, or None if they must first be mended."""
    store = RowStore()
    pair_rows = store.add_matrix(*_pattern(rows), weights, rows.shape[1], ROUNDING, leaks)
    return None if pair_rows is None else (pair_rows, *store.finish())


def _survey(rows: sp.csr_array) -> _Uneven | None:
    """Return None unless the matrix is canonical, and its weights are finite and positive."""
    found = uneven_rows(*_pattern(rows), rows.data, rows.shape[1], ROUNDING)
    return None if found is None else _Uneven(*found)


def as_rows(matrix: Any, name: str) -> tuple[sp.csr_array, float]:
    """Return a canonical CSR copy in doubles, and the rounding unit of the original."""
    if not is_sparse(matrix):
        matrix = real_array(matrix, name)
    if matrix.dtype.kind not in "biuf":
        raise ModelError(f"{name} must hold real numbers, not {matrix.dtype}")
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ModelError(f"{name} must be a matrix that is not empty; its shape is {matrix.shape}")
    if max(matrix.shape) > MAX_INDEX:
        raise ModelError(f"{name} has shape {matrix.shape}; the limit is {MAX_INDEX:,} each way")
    epsilon = float(np.finfo(matrix.dtype).eps) if matrix.dtype.kind == "f" else 0.0
    try:
        rows = sp.csr_array(_checked_copy(matrix), dtype=np.float64)
    except ValueError as error:
        raise ModelError(f"{name} is not a valid sparse matrix: {error}") from None
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows, max(epsilon, _EPSILON)


def _checked_copy(matrix: Any) -> Any:
    """Copy a matrix; SciPy's conversions trust the indices, so check those first."""
    if not is_sparse(matrix):
        return matrix.astype(np.float64, copy=False)
    if matrix.format not in ("csr", "csc", "bsr"):
        entries = matrix.tocoo()
        return sp.coo_array((entries.data.astype(np.float64), entries.coords), shape=matrix.shape)
    copy = matrix.copy()
    copy.check_format(full_check=True)
    return copy


def _sorting_order(owners: Integers, numbers: Integers | None) -> NDArray[np.intp] | None:
    """Return the order that sorts pairs by state and action, or None if they are sorted."""
    unsorted = owners[1:] < owners[:-1]
    if numbers is None:
        return np.argsort(owners, kind="stable") if unsorted.any() else None
    unsorted |= (owners[1:] == owners[:-1]) & (numbers[1:] < numbers[:-1])
    return np.lexsort((numbers, owners)) if unsorted.any() else None


def _pair_starts(owners: Integers, n_states: int) -> Integers:
    changes = np.ones(len(owners) + 1, np.bool_)
    np.not_equal(owners[1:], owners[:-1], out=changes[1:-1])
    starts = np.flatnonzero(changes).astype(np.int64, copy=False)
    if len(firsts := starts[:-1]) < n_states:
        gap = _first(owners[firsts] != np.arange(len(firsts)))
        raise ModelError(f"state {len(firsts) if gap is None else gap} has no available action")
    return starts


def _bad_weight(rows: sp.csr_array, name: Callable[[int], str]) -> ModelError:
    p = int(np.argmin((rows.data > 0) & (rows.data < np.inf)))
    k = int(np.searchsorted(rows.indptr, p, side="right")) - 1
    return ModelError(
        f"{name(k)}: the weight of moving to state {rows.indices[p]} is {rows.data[p]}, "
        "and must be finite and not negative"
    )


def _mend_sums(
    rows: sp.csr_array,
    uneven: _Uneven,
    epsilon: float,
    stochastic: bool,
    name: Callable[[int], str],
) -> tuple[Floats, Floats]:
    """Return the weights, scaled where a sum is 1 but for rounding, and what rows lack of 1."""
    which, sums = uneven
    lengths, gaps = rows.indptr[which + 1] - rows.indptr[which], np.abs(1 - sums)
    # Each weight may be the quotient by a sum that was itself rounded once for each term.
    whole = gaps <= np.maximum(ROUNDING, epsilon * (1 + np.sqrt(lengths)))
    if stochastic and (k := _first(sums == 0)) is not None:
        raise ModelError(
            f"{name(which[k])}: the probabilities sum to 0, not 1. If the action is not available "
            "there, give it a reward of -inf in from_arrays, or leave it out of from_pairs; "
            "if the process ends there, let the state move to itself and earn 0"
        )
    if stochastic and (k := _first(~whole)) is not None:
        raise ModelError(
            f"{name(which[k])}: the probabilities sum to {sums[k]:.12g}, not 1 "
            "(for rates with any sum, call from_pairs with stochastic=False)"
        )
    leaks = np.zeros(rows.shape[0])
    leaks[which[~whole]] = _tidied(1 - sums[~whole])
    if not (off := whole & (gaps > _EPSILON * lengths)).any():
        return rows.data, leaks
    divisors = np.ones(rows.shape[0])
    divisors[which[off]] = sums[off]
    return rows.data / np.repeat(divisors, np.diff(rows.indptr)), leaks


def _tidied(leaks: Floats) -> Floats:
    """Undo the rounding in 1 - sum, which would give rows that leak 1e-6 different leaks."""
    short = np.round(np.clip(leaks, -1, 1), 12)
    return np.where(np.abs(short - leaks) <= 2 * _EPSILON, short, leaks)


def is_sparse(value: Any) -> bool:
    return bool(sp.issparse(value))


def _first(flags: NDArray[np.bool_]) -> int | None:
    return int(flags.argmax()) if flags.any() else None
