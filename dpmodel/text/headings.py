"""Tells the headings of a matrix from cells that are, or were meant to be, numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from dpmodel.text.display import quote
from dpmodel.text.doubts import warn
from dpmodel.text.layout import Row, is_missing
from dpmodel.text.numerals import fraction, is_number, is_numeral, literal_value, readings

ROUNDED = 0.02  # by which a row of probabilities, rounded for print, may miss 1
_TRACE = 1e-12  # and one of fractions

_NO_NUMBER = re.compile(r"#[A-Z/0!?]+|[-.?\u2013\u2014]|[-+]?\u221e")  # an error, or a dash
_HEADING = re.compile(r"\d+/\d\d+|0\d/\d|[\[{].*,.*|.*, .*")  # a date, or a list such as [0,1]
_MENDS = str.maketrans("Oo", "00", "=~\u2248'`*[]{}; ")
_DOUBLED = re.compile(r"([-.,%/])\1+|[.,]$")
# A decimal, a quotient, a share or a power of ten. A whole number with a mark may be a heading.
_QUANTITY = re.compile(r"[-+]?(\d*[.,]\d+|[\d.,]+(/[1-9]\d?|[%\u2030]|[eEdD][-+]?\d+)|\d+/0)")


def is_spoilt(cell: str) -> bool:
    """Whether a cell stands for a number that is missing or garbled, and so is no heading."""
    if is_missing(cell.lstrip("+-")) or _NO_NUMBER.fullmatch(cell):
        return True
    if fraction(cell) or _HEADING.fullmatch(cell):
        return False
    return bool(_QUANTITY.fullmatch(_DOUBLED.sub(r"\1", cell.translate(_MENDS))))


def is_mistyped(cell: str) -> bool:
    """Whether one slip of a key explains a cell, which is likely only if no other is like it."""
    if len(cell) > 30 or not re.match(r"[-+.\d]|[Oo]$|.\d*[.,]\d", cell):
        return False
    return cell in "Oo" or any(is_numeral(cell[:k] + cell[k + 1 :]) for k in range(len(cell)))


def are_fractions_data(rows: list[Row], name: str) -> bool:
    """Whether cells such as 1/3 are numbers. On the edges alone, they may be headings."""
    if not any("/" in cell or not cell.isascii() for row in rows for cell in row.cells):
        return False
    start = next((at for at, row in enumerate(rows) if any(map(is_number, row.cells))), None)
    if start is None:
        return True
    above, body = rows[:start], rows[start:]
    left = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    if any(fraction(cell) for row in body for cell in row.cells[left + 1 :]):
        return True
    if len(above) == 1 and _has_empty_corner(above[0], left):
        return False
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    edges: list[tuple[Row, Sequence[str]]]
    edges = [(row, row.cells[left:]) for row in above if len(row.cells) >= width - 1]
    down = [row.cells[left] for row in body if len(row.cells) > left]
    if any(map(fraction, down)) and (any(map(is_number, down)) or _completes_rows(body, left)):
        return True
    edges = [(row, cells) for row, cells in [*edges, (body[0], down)] if _are_fractions(cells)]
    if not all(_could_be_dates(cells) and not _sums_to_1(cells, _TRACE) for _, cells in edges):
        return True
    for row, cells in edges:
        warn(
            f"{name}, row {row.number}: {quote(next(filter(fraction, cells)))} and the like could "
            "be dates or fractions, and are left out as headings; write a fraction as a decimal, "
            "or a date with its year"
        )
    return False


def _has_empty_corner(row: Row, left: int) -> bool:
    across = row.cells[left + 1 :]
    return bool(across) and not row.cells[left] and len(set(across)) == len(across)


def _are_fractions(cells: Sequence[str]) -> bool:
    return 2 * sum(1 for cell in cells if fraction(cell)) >= max(1, sum(map(bool, cells)))


def _completes_rows(rows: list[Row], left: int) -> bool:
    """Whether these are rows of probabilities with a column, and not without it."""
    return all(_sums_to_1(row.cells) for row in rows) and not all(
        _sums_to_1(row.cells[left + 1 :]) for row in rows
    )


def _sums_to_1(cells: Sequence[str], slack: float = ROUNDED) -> bool:
    literals = (fraction(cell) or readings(cell).point or readings(cell).comma for cell in cells)
    values = [literal_value(literal) for literal in literals if literal]
    return all(abs(value) <= 1 for value in values) and abs(sum(values) - 1) <= slack


def _could_be_dates(cells: Sequence[str]) -> bool:
    """Whether they are months of years, seasons, or days that run forwards."""
    found = (re.fullmatch(r"([0-9]{1,2})/([0-9]{1,4})", cell) for cell in cells)
    pairs = [(int(match[1]), int(match[2])) for match in found if match]
    if len(set(pairs)) < max(2, len(pairs), sum(1 for cell in cells if fraction(cell))):
        return False
    turned = [(b, a) for a, b in pairs]
    if all(1 <= month <= 12 and 1900 <= year < 2100 for year, month in turned):
        return True
    if all(a >= 10 and b == a + 1 for a, b in pairs):
        return True
    return _run_forwards(pairs) or _run_forwards(turned)


def _run_forwards(days: list[tuple[int, int]]) -> bool:
    """A step far back in the months passes a new year."""
    return all(1 <= month <= 12 and 1 <= day <= 31 for month, day in days) and all(
        before < after or before[0] - after[0] > 8 for before, after in pairwise(days)
    )
