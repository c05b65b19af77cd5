"""The language's reference keeps up with the code."""

import dataclasses
import re
from pathlib import Path

from dpmodel import Limits
from dpmodel.language.signatures import CRITERIA, DISTRIBUTIONS, FUNCTIONS

PAGE = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")


def test_the_stated_limits_are_the_defaults():
    stated = dict(re.findall(r"^\| `(\w+)` \| ([\d,]+|None) \|", PAGE, re.M))
    defaults = dataclasses.asdict(Limits())
    assert stated == {name: f"{value:,}" if value else "None" for name, value in defaults.items()}


def test_every_built_in_is_described():
    names = [*FUNCTIONS, *DISTRIBUTIONS, *CRITERIA]
    assert [name for name in names if not re.search(f"`{name}[`(]", PAGE)] == []
