"""Arithmetic on columns of numbers, in which integers never wrap round.

Integers are int64 while they are below 2^62 in size, and Python's own past that. Other numbers
are doubles, or in an exact compilation fractions. NumPy's warnings must be off.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from dpmodel.language.compiler.budget import Budget
from dpmodel.language.compiler.faults import Doubt, Fault, first
from dpmodel.language.compiler.values import (
    Mask,
    Numbers,
    check_defined,
    floats,
    full,
    is_long_and_plain,
    show,
)
from dpmodel_core.tables.columns import add_within

NARROW = 2**62
SLACK = 1e-9  # of a grid's spacing, or of 1 for a whole number or a probability

_OBJECT_COST = 100  # an operation on a Python number takes as long as this many on doubles
_FRACTION_BITS = 1 << 18  # the longest numerator or denominator
_RING = {"+": np.add, "-": np.subtract, "*": np.multiply}
_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def each(function: Callable[..., Any], *arrays: Numbers) -> Numbers:
    """Apply a function to Python numbers, for the rare columns that NumPy has no type for."""
    result: Numbers = np.frompyfunc(function, len(arrays), 1)(*arrays)
    return result


def magnitude(array: Numbers) -> int:
    """Return the largest size among int64 numbers."""
    if len(array) == 1:
        return abs(int(array[0]))
    return max(-int(array.min(initial=0)), int(array.max(initial=0)))


def narrow(array: Numbers) -> Numbers:
    """Return Python's integers or fractions as int64, if they are whole and fit."""
    if all(x.denominator == 1 and -NARROW < x < NARROW for x in array):
        return array.astype(np.int64)
    return array


def is_whole(array: Numbers) -> Mask:
    whole: Mask = array % 1 == 0
    return whole


def compare(operator: str, a: Numbers, b: Numbers) -> Mask:
    check_defined(a)
    check_defined(b)
    result: Mask = _COMPARISONS[operator](a, b)
    return result


def _long_sum(operation: np.ufunc, a: Numbers, b: Numbers) -> Numbers | None:
    """Add or subtract long columns of integers, and see in the same pass that they stay narrow."""
    if operation in (np.add, np.subtract) and (is_long_and_plain(a) or is_long_and_plain(b)):
        a, b = np.ascontiguousarray(a, np.int64), np.ascontiguousarray(b, np.int64)
        return add_within(a, b, operation is np.subtract, 61)
    return None


def _bits(number: int | Fraction) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


class Arithmetic:
    """The operations whose results depend on whether the compilation is exact."""

    def __init__(self, budget: Budget, exact: bool) -> None:
        self.budget = budget
        self.exact = exact
        self.rounded: set[str] = set()  # the functions whose doubles were taken as fractions
        self.doubts: set[Doubt] = set()  # those that the evaluator has yet to give a place
        self.dtype = np.dtype(object if exact else np.float64)  # of weights and rewards
        self._literals: dict[str, Numbers] = {}
        self._most_bits = max(budget.limits.integer_bits, _FRACTION_BITS if exact else 0)

    def number(self, value: int | float | Fraction) -> Numbers:
        """Return one number as a column. A float stands for its shortest decimal."""
        if isinstance(value, int) and -NARROW < value < NARROW:
            return np.array([value], np.int64)
        if isinstance(value, float):
            if not self.exact:
                return np.array([value])
            self.check_finite(np.array([value]), "in exact arithmetic a number")
            value = Fraction(repr(value))
        column = np.array([value], object)
        return self._checked(column) if self.exact or isinstance(value, int) else floats(column)

    def literal(self, text: str) -> Numbers:
        """Return a number of the model's text."""
        if text not in self._literals:
            value: int | float | Fraction = int(text) if text.isdigit() else float(text)
            # The parser bounds the exponent of any number but 0.
            self._literals[text] = self.number(Fraction(text) if self.exact and value else value)
        return self._literals[text]

    def real(self, array: Numbers) -> Numbers:
        """Return numbers as doubles, or as fractions if the compilation is exact."""
        return each(Fraction, array) if self.exact else floats(array)

    def approximate(self, name: str, doubles: Numbers) -> Numbers:
        """Take in the results of a function that is not rational."""
        if not self.exact:
            return doubles
        self.check_finite(doubles, f"in exact arithmetic the result of {name}")
        self.rounded.add(name)
        return each(Fraction, doubles)

    def whole(self, array: Numbers, what: str) -> Numbers:
        """Return as int64 numbers that must be whole, but for rounding."""
        if array.dtype.kind == "i":
            return array
        nearest = np.rint(floats(array))
        if (wrong := ~(np.abs(floats(array) - nearest) <= SLACK)).any():
            case = first(wrong)
            raise Fault(f"{what} must be a whole number, not {show(array, case)}", case)
        if (huge := np.abs(nearest) >= NARROW).any():
            raise Fault(f"{what} is too large: {show(array, first(huge))}", first(huge))
        return nearest.astype(np.int64)

    def check_finite(self, array: Numbers, what: str) -> None:
        if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
            case = first(~finite)
            raise Fault(f"{what} must be finite, but it is {show(array, case)}", case)

    def apply(self, operator: str, a: Numbers, b: Numbers) -> Numbers:
        """Return `a + b`, and likewise for - * / // %."""
        if operator in _RING:
            return self._combine(_RING[operator], a, b)
        if not b.all():
            raise Fault("division by zero", first(b == 0))
        if operator == "/":
            return self._divide(a, b)
        if "f" in (a.dtype.kind, b.dtype.kind):  # this takes a step for each bit of the quotient
            bits = np.frexp(floats(a))[1].max() - np.frexp(floats(b))[1].min()
            self.budget.spend((10 + max(int(bits), 0)) * max(len(a), len(b)))
        return self._combine(np.floor_divide if operator == "//" else np.remainder, a, b)

    def extreme(self, name: str, a: Numbers, b: Numbers) -> Numbers:
        """Return the `min` or the `max` of two numbers."""
        return self._combine(np.minimum if name == "min" else np.maximum, a, b)

    def reduce(self, name: str, terms: Numbers, starts: Numbers) -> Numbers:
        """Return the `sum`, `min` or `max` of each run of terms; none is empty."""
        if name != "sum":
            return (np.minimum if name == "min" else np.maximum).reduceat(terms, starts)
        if terms.dtype.kind == "i" and magnitude(terms) * len(terms) >= NARROW:
            terms = terms.astype(object)
        sums = np.add.reduceat(terms, starts)
        return self._checked(sums) if sums.dtype == object else sums

    def power(self, base: Numbers, exponent: Numbers) -> Numbers:
        if (exponent < 0).any() and (pole := (base == 0) & (exponent < 0)).any():
            raise Fault("division by zero: 0 is raised to a negative power", first(pole))
        if "f" not in (base.dtype.kind, exponent.dtype.kind):
            if self.exact and is_whole(exponent).all():
                return self._long_power(self.real(base), each(int, exponent))
            if not self.exact and (exponent >= 0).all():
                return self._integer_power(base, exponent)
        x, y = floats(base), floats(exponent)
        if (unreal := (x < 0) & (y != np.floor(y))).any():
            case = first(unreal)
            shown = f"({show(x, case)})^{show(y, case)}"
            raise Fault(f"{shown} is not a finite real number", case)
        self.budget.spend(8 * max(len(x), len(y)))
        return self.approximate("^", x ** (y.item() if len(y) == 1 else y))

    def to_integer(self, name: str, array: Numbers) -> Numbers:
        """Return the `floor`, `ceil` or `round` of numbers."""
        if array.dtype.kind == "i":
            return array
        if array.dtype == object:
            rule = _round_away if name == "round" else getattr(math, name)
            return self._checked(each(rule, array))
        self.check_finite(array, f"the argument of {name}")
        if name == "round":
            towards_zero = np.trunc(array)
            result = towards_zero + np.trunc(2 * (array - towards_zero))
        else:
            result = np.floor(array) if name == "floor" else np.ceil(array)
        if np.abs(result).max() < NARROW:
            return np.asarray(result, np.int64)
        return self._checked(each(int, result))

    def _combine(self, operation: np.ufunc, a: Numbers, b: Numbers) -> Numbers:
        kinds = a.dtype.kind + b.dtype.kind
        if "f" in kinds:
            return np.asarray(operation(floats(a), floats(b)) if "O" in kinds else operation(a, b))
        if kinds == "ii" and (quick := _long_sum(operation, a, b)) is not None:
            return quick
        if kinds == "ii" and (operation is not np.multiply or magnitude(a) * magnitude(b) < NARROW):
            result = np.asarray(operation(a, b))  # a sum of two narrow integers fits in 64 bits
            if operation not in (np.add, np.subtract) or magnitude(result) < NARROW:
                return result
        self.budget.expect(_OBJECT_COST * max(len(a), len(b)))
        return self._checked(operation(a.astype(object), b.astype(object)))

    def _divide(self, a: Numbers, b: Numbers) -> Numbers:
        kinds = a.dtype.kind + b.dtype.kind
        if self.exact:
            return self._checked(each(Fraction, a, b))
        if "O" in kinds and "f" not in kinds:
            self.budget.spend(20 * _OBJECT_COST * max(len(a), len(b)))
            return floats(each(Fraction, a, b))
        return floats(a) / floats(b)

    def _integer_power(self, base: Numbers, exponent: Numbers) -> Numbers:
        narrow_pair = base.dtype.kind == exponent.dtype.kind == "i"
        if narrow_pair and magnitude(base).bit_length() * magnitude(exponent) < 62:
            return base ** (exponent.item() if len(exponent) == 1 else exponent)
        return self._long_power(base.astype(object), exponent.astype(object))

    def _long_power(self, base: Numbers, exponent: Numbers) -> Numbers:
        self.budget.spend(4 * _OBJECT_COST * max(len(base), len(exponent)))
        least_bits = (each(_bits, base) - 1) * np.abs(exponent)
        if (huge := least_bits > self._most_bits).any():
            raise self._too_long(first(huge))
        return self._checked(base**exponent)

    def _checked(self, array: Numbers) -> Numbers:
        """Count the work on Python's numbers, and hold them to the limit on their length."""
        bits = each(_bits, array).astype(np.int64)
        if (huge := bits > self._most_bits).any():
            raise self._too_long(first(huge))
        self.budget.hold(int(bits.sum()) // 64)
        self.budget.spend(3 * _OBJECT_COST * len(array) + int(bits.sum()))
        return narrow(array)

    def _too_long(self, case: int) -> Fault:
        message = f"this number is too large: it has more than {self._most_bits:,} bits"
        fault = self.budget.refuse("integer_bits", message)
        fault.case = case
        return fault


def _round_away(number: int | Fraction) -> int:
    size = math.floor(abs(Fraction(number)) + Fraction(1, 2))
    return size if number >= 0 else -size


def broadcast(*arrays: Numbers) -> list[Numbers]:
    """Write out columns to one length."""
    size = max(map(len, arrays))
    return [full(array, size) for array in arrays]
