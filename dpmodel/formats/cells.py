"""Single values as CSV and JSON hold them. Users' text must never run as a formula."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

# Quotes that already stand before such a character get one more, so that guarding can be undone.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')


def guard_text(text: str) -> str:
    """Put an apostrophe before text that would start a formula. Numbers must not come here."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard_text(cell: str) -> str:
    """Undo `guard_text`, whether or not a spreadsheet has kept the apostrophe."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_field(text: str) -> str:
    """Guard text and quote it where needed, for a line that is joined without the csv module."""
    cell = guard_text(text)
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def csv_cell(value: object) -> str:
    """Write a number with all its digits, None as nothing, and anything else as guarded text."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value) if isinstance(value, int | float) else csv_field(str(value))


def csv_line(values: Iterable[object]) -> str:
    return ",".join(map(csv_cell, values)) + "\n"


def json_ready(item: Any) -> Any:
    """Put what JSON lacks, infinities and NumPy's scalars, in terms that it has."""
    if isinstance(item, np.generic):
        item = item.item()
    if isinstance(item, dict):
        return {json_ready(key): json_ready(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [json_ready(value) for value in item]
    return str(item) if isinstance(item, float) and not math.isfinite(item) else item
