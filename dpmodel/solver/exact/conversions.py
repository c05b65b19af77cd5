"""Between fractions, doubles and text."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Rational

# A fraction p/q is preferred to a decimal if p * q is shorter than its digits by this factor.
# Few doubles meet that by chance, which matters: decimals share their denominators.
_MUCH_SHORTER = 100


def intended_fraction(x: float) -> Fraction:
    """Return the short decimal or fraction that rounds to `x`: 1/10 for 0.1, 1/3 for 1 / 3."""
    decimal = Decimal(repr(x))
    significand = int("".join(map(str, decimal.as_tuple().digits)).strip("0") or 0)
    # By Legendre's theorem, a fraction that short is a convergent of x's continued fraction.
    top, bottom = x.as_integer_ratio()
    p, q, p_before, q_before = 1, 0, 0, 1
    while bottom and abs(p) * q * _MUCH_SHORTER < significand:
        if q and p / q == x:
            return Fraction(p, q)
        term, rest = divmod(top, bottom)
        top, bottom = bottom, rest
        p, q, p_before, q_before = term * p + p_before, term * q + q_before, p, q
    return Fraction(p, q) if abs(p) * q * _MUCH_SHORTER < significand else Fraction(decimal)


@Rational.register
@dataclass(frozen=True)
class _LowestTerms:
    numerator: int
    denominator: int


def reduced_fraction(numerator: int, denominator: int) -> Fraction:
    """Make a fraction from lowest terms. Python's own gcd is slow, and a `Rational` skips it."""
    return Fraction(_LowestTerms(numerator, denominator))  # type: ignore[call-overload, no-any-return]


def nearest_float(x: Fraction | float) -> float:
    """Round to a double, which is infinite beyond the range."""
    try:
        return float(x)
    except OverflowError:
        return math.inf if x > 0 else -math.inf


def fraction_text(x: Fraction | float) -> str:
    """Write `1588/119`, `3` or `inf`, however long; `str` refuses more than 4,300 digits."""
    if isinstance(x, float):
        return str(x)
    numerator = str(Decimal(x.numerator))
    return numerator if x.denominator == 1 else f"{numerator}/{Decimal(x.denominator)}"
