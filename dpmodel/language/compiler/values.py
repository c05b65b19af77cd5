"""What an expression is worth, in many cases at once.

A value is a column with an element for each case, or with one element that holds in all cases.
Numbers are a plain array: bool, int64, float64, or objects for long integers and fractions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dpmodel.language.compiler.faults import Fault, first
from dpmodel.language.compiler.ragged import Index, starts_of
from dpmodel.language.data import Columns
from dpmodel.text.table import plain_spaces
from dpmodel_core.tables.columns import gather

Numbers: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]

_LONG = 4096  # elements, from which a kernel makes up for the cost of calling it
_WORDS = (np.dtype(np.int64), np.dtype(np.float64))


class Vocabulary:
    """Numbers the labels that a model declares, and after them any other text that it meets."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.words = list(labels)
        self._codes = {word: code for code, word in enumerate(labels)}
        self._declared = len(labels)

    def declares(self, word: str) -> bool:
        return self._codes.get(word, self._declared) < self._declared

    def labels(self, words: Sequence[str]) -> "Labels":
        """Texts that differ only in what cannot be seen are one, spelled as it was first met."""
        codes = []
        for word in words:
            codes.append(self._codes.setdefault(plain_spaces(word), len(self.words)))
            if codes[-1] == len(self.words):
                self.words.append(word)
        return Labels(np.array(codes, dtype=np.int64), self)


@dataclass(frozen=True, eq=False)
class Labels:
    """Labels or quoted text."""

    codes: Index
    vocabulary: Vocabulary

    def __len__(self) -> int:
        return len(self.codes)

    def words(self) -> NDArray[np.str_]:
        distinct, which = np.unique(self.codes, return_inverse=True)
        return np.array([self.vocabulary.words[code] for code in distinct], dtype=str)[which]


@dataclass(frozen=True, eq=False)
class Pool:
    """Lists or tables, end to end. Number `r` is `items[starts[r]:starts[r + 1]]`."""

    starts: Index
    items: "Value"
    keys: "Value | None" = None  # beside the items, if these are tables
    normalised: bool = False  # each is known to be a distribution
    searches: dict[str, Any] = field(default_factory=dict)  # what was worked out about it
    vector: str | None = None  # the name of the vector, if the keys are its indices
    laws: Numbers | None = None  # a row for each, as `continuous` and `tails` lay out, or of zeros

    @cached_property
    def lengths(self) -> Index:
        return np.diff(self.starts)


@dataclass(frozen=True, eq=False)
class Containers:
    """Lists or tables: case `i` has number `rows[i]` of the pool, so choosing copies nothing."""

    rows: Index
    pool: Pool

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def lengths(self) -> Index:
        return self.pool.lengths[self.rows]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A CSV file, the same in all cases. A column is converted when it is first used."""

    columns: Columns
    converted: dict[str, Containers] = field(default_factory=dict)

    def __len__(self) -> int:
        return 1


@dataclass(frozen=True, eq=False)
class Mixed:
    """Values of several kinds: case `i` has element `places[i]` of `parts[tags[i]]`."""

    parts: tuple["Value", ...]
    tags: Index
    places: Index

    def __len__(self) -> int:
        return len(self.tags)


Value: TypeAlias = Numbers | Labels | Containers | Sheet | Mixed


def pick(array: NDArray[Any], cases: NDArray[np.integer]) -> NDArray[Any]:
    """Return an array's elements in these cases."""
    if len(array) == 1:
        return array
    if is_long_and_plain(cases) and array.dtype in _WORDS and array.flags.c_contiguous:
        found = gather(array.view(np.int64), cases.view(np.int64))
        if found is not None:
            return found.view(array.dtype)
    return array.take(cases)


def is_long_and_plain(array: NDArray[Any]) -> bool:
    """Say whether a column is one of integers for which it pays to call a kernel."""
    return len(array) > _LONG and array.dtype == np.int64 and array.flags.c_contiguous


def take(value: Value, cases: NDArray[np.integer]) -> Value:
    """Return a value's elements in these cases."""
    if isinstance(value, np.ndarray):
        return pick(value, cases)
    if isinstance(value, Labels):
        return Labels(pick(value.codes, cases), value.vocabulary)
    if isinstance(value, Containers):
        return Containers(pick(value.rows, cases), value.pool)
    if isinstance(value, Sheet):
        return value
    tags, places = value.tags[cases], value.places[cases]
    if len(tags) and tags.min() == tags.max():
        return take(value.parts[tags[0]], places)
    return Mixed(value.parts, tags, places)


def full(array: NDArray[Any], size: int) -> NDArray[Any]:
    """Write out an array that may stand for `size` cases by one element."""
    return array if len(array) == size else array.repeat(size)


def item(array: NDArray[Any], case: int) -> Any:
    """Return the Python number in one case."""
    return array.item(case if len(array) > 1 else 0)


def floats(array: Numbers) -> NDArray[np.float64]:
    """Return the nearest doubles; what is too large for one becomes infinite."""
    if array.dtype == object:
        largest = np.finfo(np.float64).max.item()
        array = np.where(array > largest, np.inf, np.where(array < -largest, -np.inf, array))
    return array.astype(np.float64, copy=False)


def concatenate(values: Sequence[Value], sizes: Sequence[int]) -> Value:
    """Put values of `sizes[j]` cases each end to end."""
    pieces = [(value, size) for value, size in zip(values, sizes, strict=True) if size]
    if not pieces:
        return np.zeros(0, np.int64)
    if len(pieces) == 1 and len(pieces[0][0]) == pieces[0][1]:
        return pieces[0][0]
    kinds = {_kind(value) for value, _ in pieces}
    if len(kinds) > 1 or Mixed in kinds:
        return _concatenate_kinds(pieces)
    return _concatenate_alike(pieces)


def _kind(value: Value) -> object:
    """Return something that is equal for values that one column can hold."""
    if isinstance(value, Containers):
        return "list" if value.pool.keys is None else "vector" if value.pool.vector else "table"
    return value if isinstance(value, Sheet) else type(value)


def _concatenate_alike(pieces: Sequence[tuple[Any, int]]) -> Value:
    sample = pieces[0][0]
    if isinstance(sample, Sheet):
        return sample
    if isinstance(sample, Labels):
        codes = np.concatenate([full(labels.codes, size) for labels, size in pieces])
        return Labels(codes, sample.vocabulary)
    if isinstance(sample, Containers):
        return _concatenate_containers(pieces)
    if any(array.dtype.kind == "f" for array, _ in pieces):
        pieces = [(floats(array), size) for array, size in pieces]
    return np.concatenate([full(array, size) for array, size in pieces])


def _concatenate_containers(pieces: Sequence[tuple[Containers, int]]) -> Containers:
    pools = list(dict.fromkeys(value.pool for value, _ in pieces))
    offsets = dict(zip(pools, starts_of(np.array([len(p.lengths) for p in pools])), strict=False))
    rows = np.concatenate([full(value.rows, size) + offsets[value.pool] for value, size in pieces])
    if len(pools) == 1:
        return Containers(rows, pools[0])
    sizes = [int(pool.starts[-1]) for pool in pools]
    keys = [pool.keys for pool in pools if pool.keys is not None]
    pool = Pool(
        starts_of(np.concatenate([pool.lengths for pool in pools])),
        concatenate([pool.items for pool in pools], sizes),
        concatenate(keys, sizes) if keys else None,
        all(pool.normalised for pool in pools),
        vector=pools[0].vector,
        laws=_laws(pools),
    )
    return Containers(rows, pool)


def _laws(pools: Sequence[Pool]) -> Numbers | None:
    if all(pool.laws is None for pool in pools):
        return None
    return np.vstack([np.zeros((len(p.lengths), 3)) if p.laws is None else p.laws for p in pools])


def _concatenate_kinds(pieces: Sequence[tuple[Value, int]]) -> Value:
    groups: dict[object, list[tuple[Value, Index]]] = {}
    total = 0
    for value, size in pieces:
        for part, cases in by_kind(value, size):
            groups.setdefault(_kind(part), []).append((part, total + cases))
        total += size
    tags, places, parts = np.empty(total, np.int64), np.empty(total, np.int64), []
    for tag, group in enumerate(groups.values()):
        cases = np.concatenate([cases for _, cases in group])
        tags[cases], places[cases] = tag, np.arange(len(cases))
        parts.append(_concatenate_alike([(part, len(cases)) for part, cases in group]))
    return Mixed(tuple(parts), tags, places)


def by_kind(value: Value, size: int) -> list[tuple[Value, Index]]:
    """Split a value into parts of one kind, each with its cases."""
    if not isinstance(value, Mixed):
        return [(value, np.arange(size))]
    groups = [np.flatnonzero(value.tags == tag) for tag in np.unique(value.tags)]
    return [(take(value, cases), cases) for cases in groups]


def footprint(value: Value | None) -> int:
    """Count the elements that a value holds, with those of its pools."""
    if isinstance(value, Containers):
        return len(value) + footprint(value.pool.items) + footprint(value.pool.keys)
    if isinstance(value, Mixed):
        return len(value) + sum(map(footprint, value.parts))
    return 0 if value is None else len(value)


def show(value: Value, case: int = 0) -> str:
    """Write a value as a message gives it."""
    one = take(value, np.array([case]))
    if isinstance(one, Labels):
        word = one.vocabulary.words[one.codes[0]]
        return word if one.vocabulary.declares(word) else f'"{word[:60]}"'
    if not isinstance(one, np.ndarray):
        return describe(one)
    number = one.item(0)
    if isinstance(number, int) and abs(number) < 10**30:
        return str(int(number))
    return f"{floats(one)[0]:.12g}"


def describe(value: Value, case: int = 0) -> str:
    """Name a value with its kind: `the label dry`."""
    one = take(value, np.array([case]))
    if isinstance(one, np.ndarray):
        return f"the number {show(one)}"
    if isinstance(one, Labels):
        shown = show(one)
        return f"the text {shown}" if shown.startswith('"') else f"the label {shown}"
    return f"a {_kind(one)}" if isinstance(one, Containers) else "a table"


def misuse(value: Value, wanted: str, kind: type = np.ndarray, hint: str | None = None) -> Fault:
    """Make the fault of a value that is used as what it is not."""
    case = 0
    if isinstance(value, Mixed):
        case = first(np.array([not isinstance(part, kind) for part in value.parts])[value.tags])
    return Fault(f"{describe(value, case)} is used as {wanted}", case, hint)


def is_chain(value: Value) -> bool:
    """Say whether these are tables of "points" and "moves", as `tauchen` gives."""
    keys = value.pool.keys if isinstance(value, Containers) else None
    return isinstance(keys, Labels) and set(keys.words().tolist()) == {"points", "moves"}


def as_numbers(value: Value) -> Numbers:
    """Return the numbers that a value must be; `true` and `false` become 1 and 0."""
    if isinstance(value, np.ndarray):
        return value.astype(np.int64) if value.dtype.kind == "b" else value
    if isinstance(value, Labels):
        hint = "compare labels with == or !=, or look a number up in a table, as in price[label]"
        raise misuse(value, "a number", hint=hint)
    if isinstance(value, Containers) and value.pool.normalised:
        hint = (
            "draw from it first, as in y ~ normal(1, 1); x' ~ spread(min(y, 2)). To keep it on "
            "the grid needs no min or max: in x' ~ spread(normal(1, 1)) the ends take the tails"
        )
        raise Fault("a distribution is used as a number", 0, hint)
    raise misuse(value, "a number")


def as_truth(value: Value) -> Mask:
    """Return a value as a condition, in which any number but 0 holds."""
    if not isinstance(value, np.ndarray):
        raise misuse(value, "a condition")
    if value.dtype.kind == "b":
        return value
    check_defined(value)
    truth: Mask = value != 0
    return truth


def check_defined(array: Numbers) -> None:
    """Refuse to decide anything by a NaN."""
    if array.dtype.kind == "f" and (undefined := np.isnan(array)).any():
        raise Fault(
            "this depends on a number that is not finite, and has no value", first(undefined)
        )
