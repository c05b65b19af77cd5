"""Finds the separator and the header of a CSV file, and splits it into rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from dpmodel.errors import ModelError
from dpmodel.text.numerals import is_number, is_numeral

ONE_COLUMN = "\0"  # as a separator: no text holds it

_SEPARATORS = "\t;,|"  # in order of preference: a comma may also be part of a number
_SAMPLE_ROWS = 200
_WIDEST = 16_384  # as in spreadsheets
_DECLARED = re.compile(r'"?sep=([\t;,| ])"?[\t;, ]*\n', re.IGNORECASE)
_CURLY_CELL = re.compile(
    '(?<![^,;\t\n])[\u201c\u201e]([^\u201c\u201d\u201e"\n]*)[\u201d\u201c](?![^,;\t\n])'
)
_NO_VALUE = frozenset(("na", "n/a", "nan", "null", "inf", "infinity"))


class Row(NamedTuple):
    """A line that is not blank. `cells` ends with the last one that is filled, if any is."""

    number: int  # as a spreadsheet counts, from 1
    cells: tuple[str, ...]
    length: int  # with the empty cells at its end


class Layout(NamedTuple):
    separator: str
    titles: list[Row]
    header: Row
    body: list[Row]
    unfilled: tuple[int, ...] = ()  # the numbers of the rows that have cells, all of them empty


def split_rows(
    text: str, name: str, *, bare: bool = False
) -> tuple[str, list[Row], tuple[int, ...]]:
    """Return the separator, the filled rows, and the numbers of those like `""` or `,,`.

    `bare` numbers need no header.
    """
    text = _CURLY_CELL.sub(r'"\1"', text)
    if declared := _DECLARED.match(text):
        text, separator = "\n" + text[declared.end() :], declared[1]
    else:
        separator = (_separator_of_numbers if bare else _find_separator)(text, name)
    rows = list(_split(text, separator, name))
    if not (filled := [row for row in rows if row.cells]):
        raise ModelError(f"{name} is empty")
    return separator, filled, tuple(row.number for row in rows if not row.cells)


def find_layout(text: str, name: str) -> Layout:
    separator, rows, unfilled = split_rows(text, name)
    at = _find_header(rows[:_SAMPLE_ROWS])
    if at is None:
        raise ModelError(
            f"{name}, row {rows[0].number}: found no header; "
            "put a row with the name of each column above the numbers"
        )
    header, body = rows[at], without_footnotes(rows[at + 1 :])
    if header.length == 1:
        body = with_gaps(body, [number for number in unfilled if number > header.number])
    return Layout(separator, rows[:at], header, body, unfilled)


def with_gaps(body: list[Row], unfilled: Iterable[int]) -> list[Row]:
    """In a file of one column, `""` is a cell: that is how pandas writes a missing value."""
    return sorted([*body, *(Row(number, (), 1) for number in unfilled)])


def _split(text: str, separator: str, name: str) -> Iterator[Row]:
    """Yield the rows, but for blank lines."""
    lines: list[str] = []

    def feed() -> Iterator[str]:
        for line in io.StringIO(text + "\n\n"):  # an open quote at the very end takes two lines too
            lines.append(line)
            yield line

    number = 0
    try:
        for raw in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
            if len(lines) > 1:  # one stray quote would else swallow rows without a word
                next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
            is_blank = not lines[0].strip(" \n\xa0")
            lines.clear()
            number += 1
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) > _WIDEST:
                raise ModelError(f"{name}, row {number}: more than {_WIDEST:,} columns")
            if not is_blank:
                yield Row(number, tuple(cells), len(raw))
    except csv.Error:
        cause = "a quote is never closed" if len(lines) > 1 else "a cell is too long"
        raise ModelError(f"{name}, row {number + 1}: {cause}") from None


def _find_separator(text: str, name: str) -> str:
    """Take the one that leaves most digits in numbers, and then most rows of one length."""
    best, best_score = ONE_COLUMN, (-1, -1)
    head = text[: 1 << 18]
    for separator in (s for s in _SEPARATORS if s in head):
        rows = _sample(head, separator, name)
        at = _find_header(rows) if rows else None
        if not rows or rows[at or 0].length < 2:
            continue
        digits = _digits_in_numbers(rows[(at or 0) + 1 :])
        score = digits, sum(row.length == rows[at or 0].length for row in rows)
        if score > best_score:
            best, best_score = separator, score
    return best


def _separator_of_numbers(text: str, name: str) -> str:
    """Take the one that leaves most digits in numbers. NumPy and MATLAB write spaces."""
    head = text[: 1 << 16]
    present = [separator for separator in _SEPARATORS + " " if separator in head]
    return max(
        [*present, ONE_COLUMN], key=lambda s: _digits_in_numbers(_sample(head, s, name), is_numeral)
    )


def _digits_in_numbers(rows: list[Row], counts: Callable[[str], bool] = is_number) -> int:
    return sum(sum(map(str.isdigit, c)) for row in rows for c in row.cells if counts(c))


def _sample(text: str, separator: str, name: str) -> list[Row]:
    """Return the first rows, up to any fault: that is told once the separator is known."""
    rows: list[Row] = []
    with suppress(ModelError):
        filled = (row for row in _split(text, separator, name) if row.cells)
        rows.extend(islice(filled, _SAMPLE_ROWS))
    return rows


def _find_header(rows: list[Row]) -> int | None:
    """Return the last row of words above the numbers, or else the first row of full width."""
    lower = rows[-max(1, len(rows) // 3) :]  # surely below the header
    width = Counter(len(row.cells) for row in lower).most_common(1)[0][0]
    at = _words_above_numbers(rows, _numeric_columns(lower))
    if at is not None and (len(rows[at].cells) >= width or _all_numbers(rows[at + 1])):
        return at
    at = next(i for i, row in enumerate(rows) if len(row.cells) >= width)
    if not _all_numbers(rows[at]):
        return at
    return at - 1 if at and not _all_numbers(rows[at - 1]) else None


def _numeric_columns(rows: list[Row]) -> set[int]:
    votes: Counter[int] = Counter()
    for row in rows:
        for column, cell in enumerate(row.cells):
            if cell:
                votes[column] += 1 if is_number(cell) else -1
    return {column for column, vote in votes.items() if vote > 0}


def _words_above_numbers(rows: list[Row], numeric: set[int]) -> int | None:
    def in_numeric(row: Row) -> list[str]:
        return [cell for column, cell in enumerate(row.cells) if cell and column in numeric]

    found = None
    for i, row in enumerate(rows[:-1]):
        cells = in_numeric(row)
        if any(map(is_number, cells)):
            # A title may hold a year, so only numbers below a likely header end the search.
            if (found is not None and len(rows[found].cells) >= len(row.cells)) or _all_numbers(
                row
            ):
                break
        elif cells and not any(map(is_number, row.cells)):
            is_below_header = found is not None and len(rows[found].cells) >= len(row.cells)
            if not is_below_header or all(map(_could_be_name, filter(None, row.cells))):
                found = i
    return found


def _could_be_name(cell: str) -> bool:
    """Tell a name from a spoilt value in the first row of data."""
    return cell[0].isalpha() and not is_missing(cell)


def is_missing(cell: str) -> bool:
    return cell.casefold() in _NO_VALUE


def _all_numbers(row: Row) -> bool:
    return all(map(is_number, row.cells))


def without_footnotes(rows: list[Row]) -> list[Row]:
    """Drop sentences that stand alone below a table of several columns, after an empty row."""
    end = len(rows)
    while end and len(rows[end - 1].cells) == 1 and _is_sentence(rows[end - 1].cells[0]):
        end -= 1
    is_apart = 0 < end < len(rows) and rows[end].number > rows[end - 1].number + 1
    return rows[:end] if is_apart and len(rows[end - 1].cells) > 1 else rows


def _is_sentence(cell: str) -> bool:
    return " " in cell and not is_number(cell)
