import math
import random
from fractions import Fraction

import pytest

from dpmodel.solver.exact.conversions import (
    fraction_text,
    intended_fraction,
    nearest_float,
    reduced_fraction,
)


@pytest.mark.parametrize(
    "meant",
    ["0", "1/10", "1/3", "-2/7", "1588/119", "1e-20", "3e22", "0.999999999999", "0.123456789012"],
)
def test_a_double_is_taken_as_what_was_typed(meant):
    assert intended_fraction(float(Fraction(meant))) == Fraction(meant)


def test_every_fraction_of_small_numbers_is_recovered():
    rng = random.Random(0)
    for _ in range(2000):
        meant = Fraction(rng.randint(-9999, 9999), rng.randint(1, 9999))
        assert intended_fraction(float(meant)) == meant


def test_the_fraction_always_rounds_to_the_double():
    rng = random.Random(1)
    doubles = [rng.uniform(-1, 1) * 10.0 ** rng.randint(-300, 300) for _ in range(1000)]
    for x in [*doubles, 0.1 + 0.2, 5e-324, 1.7976931348623157e308, 1 - 2**-53, -0.0]:
        assert float(intended_fraction(x)) == x


def test_a_reduced_fraction_is_an_ordinary_one():
    made = reduced_fraction(-3, 4)
    assert type(made) is Fraction
    assert made + 1 == Fraction(1, 4)


def test_values_beyond_a_double_are_infinite():
    huge = Fraction(10**400, 3)
    assert [nearest_float(x) for x in (huge, -huge, 1 / huge)] == [math.inf, -math.inf, 0]


def test_text_has_no_limit_on_digits():
    assert fraction_text(Fraction(-(10**5000), 3)) == "-1" + "0" * 5000 + "/3"
    assert fraction_text(Fraction(7)) == "7"
    assert fraction_text(-math.inf) == "-inf"
