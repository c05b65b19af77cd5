import csv
import itertools

import numpy as np
import pytest

from dpmodel.formats.cells import csv_field, csv_line, guard_text, json_ready, unguard_text


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@SUM(A1)", "\t=1", "  =1", "\uff1d1"])
def test_formulas_are_guarded(text):
    assert guard_text(text) == "'" + text
    assert unguard_text(text) == text


@pytest.mark.parametrize("text", ["", "harvest", "a=b", "'tis", "漁獲"])
def test_plain_text_is_left_alone(text):
    assert guard_text(text) == unguard_text(text) == csv_field(text) == text


def test_every_text_comes_back_from_a_csv_line():
    for letters in itertools.product("'=a \n\",", repeat=4):
        text = "".join(letters)
        ((cell, other),) = csv.reader([csv_field(text) + ",x"])
        assert (unguard_text(cell), other) == (text, "x")
        assert not cell.lstrip().startswith("=")


def test_numbers_are_not_guarded():
    assert csv_line([-1, np.float64(-0.5), "-1", None, True]) == "-1,-0.5,'-1,,true\n"


def test_json_gets_infinities_as_text():
    assert json_ready({"a": (np.float64("-inf"), np.int32(2))}) == {"a": ["-inf", 2]}
