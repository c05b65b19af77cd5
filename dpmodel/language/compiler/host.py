"""Values on their way from Python and back: params, CSV columns and the host's functions."""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational, Real
from typing import Any

import numpy as np

from dpmodel.errors import ModelError
from dpmodel.language.compiler.arithmetic import NARROW, Arithmetic, each, magnitude
from dpmodel.language.compiler.budget import OVERHEAD
from dpmodel.language.compiler.containers import from_rows
from dpmodel.language.compiler.faults import Fault, first, on_behalf_of
from dpmodel.language.compiler.ragged import group
from dpmodel.language.compiler.values import (
    Containers,
    Labels,
    Sheet,
    Value,
    Vocabulary,
    concatenate,
    floats,
    full,
    misuse,
    show,
    take,
)
from dpmodel.language.source import did_you_mean

_PYTHON_COST = 30  # of making one Python object, in simple operations
_MOST_NESTING = 64


def plain(value: Any, depth: int = 0) -> Any:
    """Copy a param's value as bool, int, float, Fraction, str, and lists and dicts of these."""
    if depth > _MOST_NESTING:
        raise Fault(f"its lists and tables nest more than {_MOST_NESTING} deep")
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, Real | Decimal):
        # By its shortest decimal, a float32's 0.1 is the 0.1 that was meant.
        number = float(str(value)) if isinstance(value, np.floating | Decimal) else float(value)
        if math.isnan(number):
            raise Fault("nan is not a finite number")
        return number
    if isinstance(value, Mapping):
        if not all(isinstance(key, str | Real | np.bool_) for key in value):
            raise Fault("the keys of a table must be numbers or labels")
        return {plain(key): plain(item, depth + 1) for key, item in value.items()}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.ndim or array.dtype != object:
            return plain(list(array) if array.ndim else array[()], depth + 1)
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return [plain(item, depth + 1) for item in value]
    raise Fault(f"it must be a number, a label, a list or a dict, not {type(value).__name__}")


class Host:
    """Converts between columns and Python's values."""

    def __init__(self, vocabulary: Vocabulary, arithmetic: Arithmetic) -> None:
        self._vocabulary, self._arithmetic = vocabulary, arithmetic

    def column(self, objects: Sequence[Any]) -> Value:
        """Make a column of plain values."""
        self._arithmetic.budget.hold_list(len(objects))
        kinds = set(map(type, objects))
        if not kinds:
            return np.zeros(0, np.int64)
        if kinds == {str}:
            return self._vocabulary.labels(objects)
        if kinds <= {int, float, bool} and not self._arithmetic.exact:
            array = np.array(objects)
            if array.dtype.kind == "b" or np.abs(floats(array)).max() < 2.0**53:
                return array
        if kinds == {list}:
            return self._containers(objects, [item for row in objects for item in row], None)
        if kinds == {dict}:
            items = [item for row in objects for item in row.values()]
            return self._containers(objects, items, [key for row in objects for key in row])
        if len(objects) == 1:
            return self._arithmetic.number(objects[0])
        return concatenate([self.column([one]) for one in objects], [1] * len(objects))

    def _containers(self, rows: Sequence[Any], items: list[Any], keys: list[Any] | None) -> Value:
        lengths = np.array([len(row) for row in rows])
        return from_rows(lengths, self.column(items), None if keys is None else self.column(keys))

    def python(self, value: Value, case: int = 0) -> Any:
        """Return one case as a plain value."""
        self._arithmetic.budget.spend(OVERHEAD)
        one = take(value, np.array([case]))
        if isinstance(one, Sheet):
            return _readable_columns(one)
        if not isinstance(one, Containers):
            return self._pythons(one, 1)[0]
        places = np.arange(*one.pool.starts[one.rows[0] : one.rows[0] + 2])
        items = self._pythons(take(one.pool.items, places), len(places))
        if one.pool.keys is None:
            return items
        keys = self._pythons(take(one.pool.keys, places), len(places))
        if any(isinstance(key, list | dict) for key in keys):
            raise Fault("a table whose keys are lists or tables has no form in Python")
        return dict(zip(keys, items, strict=True))

    def _pythons(self, value: Value, size: int) -> list[Any]:
        self._arithmetic.budget.spend(_PYTHON_COST * size)
        if isinstance(value, Labels):
            value = value.words()
        if isinstance(value, np.ndarray):
            return list(full(value, size).tolist())
        return [self.python(value, case) for case in range(size)]

    def sheet_columns(self, sheet: Sheet, names: Value) -> Value:
        """Return `sheet[names]`."""
        if not isinstance(names, Labels):
            raise misuse(names, "the name of a column", Labels, 'write data["price"][row]')
        groups, firsts = group([names.codes])
        with on_behalf_of(firsts):
            words = [names.vocabulary.words[code] for code in names.codes[firsts]]
            columns = [self._sheet_column(sheet, word, case) for case, word in enumerate(words)]
        return take(concatenate(columns, [1] * len(columns)), groups)

    def _sheet_column(self, sheet: Sheet, name: str, case: int) -> Containers:
        if name not in sheet.converted:
            columns = sheet.columns
            try:
                cells: Sequence[Any] = columns[name]
                if self._arithmetic.exact and cells and not isinstance(cells[0], str):
                    cells = columns.exact(name)
            except KeyError:
                known = ", ".join(f'"{known}"' for known in list(columns)[:12])
                message = f'the file has no column "{name}": it has {known}'
                raise Fault(message, case, did_you_mean(name, columns)) from None
            except ModelError as error:
                raise Fault(str(error), case) from None
            sheet.converted[name] = from_rows(np.array([len(cells)]), self.column(cells))
        return sheet.converted[name]

    def call(self, name: str, function: Callable[..., Any], arguments: list[Value]) -> Value:
        """Call a host's function, with one array of the same length for each argument."""
        size = max(map(len, arguments), default=1)
        arrays = [self._argument(name, argument, size) for argument in arguments]
        try:
            result = np.asarray(function(*arrays))
        except MemoryError:
            raise
        except Exception as error:
            raise Fault(f"the function {name} raised {type(error).__name__}: {error}") from error
        if result.shape not in ((), (size,)):
            raise Fault(
                f"the function {name} must return one value for each of {size} cases, "
                f"but it returned an array of shape {result.shape}"
            )
        return self._result(name, result.reshape(-1))

    def _argument(self, name: str, value: Value, size: int) -> Any:
        if isinstance(value, Labels):
            return full(value.words(), size)
        if isinstance(value, np.ndarray):
            numbers = floats(value) if value.dtype == object else value
            # A copy, which the host may change. Its booleans would not add up as ours do.
            return full(numbers, size).astype(np.result_type(numbers, np.int64))
        if not isinstance(value, Containers) or value.rows.min() != value.rows.max():
            raise Fault(f"a list or table given to {name} must be the same in every state")
        return _as_doubles(self.python(value))

    def _result(self, name: str, result: Any) -> Value:
        kind = result.dtype.kind
        if kind == "f":
            doubles = result.astype(np.float64)
            if (undefined := np.isnan(doubles)).any():
                message = f"the function {name} returned {show(doubles, first(undefined))}"
                raise Fault(f"{message}, which is not a finite number", first(undefined))
            return self._arithmetic.approximate(name, doubles)
        if self._arithmetic.exact:
            self._arithmetic.rounded.add(name)  # it was given doubles
        if kind == "b" or (kind in "iu" and magnitude(result) < NARROW):
            return np.array(result, np.int64)
        if kind in "iuUO":
            objects = each(plain, result).tolist()
            if not any(isinstance(one, list | dict) for one in objects):
                return self.column(objects)
        raise Fault(f"the function {name} must return numbers or labels, not {result.dtype}")


def _readable_columns(sheet: Sheet) -> dict[str, Any]:
    """Leave out a column with a bad cell, which is an error only for a model that uses it."""
    readable = {}
    for name in sheet.columns:
        try:
            readable[name] = list(sheet.columns[name])
        except ModelError:
            continue
    return readable


def _as_doubles(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_doubles(item) for item in value]
    if isinstance(value, dict):
        return {_as_doubles(key): _as_doubles(item) for key, item in value.items()}
    return float(value) if isinstance(value, Fraction) else value
