"""What a table may hold by mistake, where the file alone cannot settle it. Each gets a warning."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import islice, pairwise

from dpmodel.errors import ModelError
from dpmodel.text.display import quote
from dpmodel.text.layout import Layout, is_missing
from dpmodel.text.numerals import is_number
from dpmodel.text.table import Table, is_total

_MOST_COLUMNS = 8  # of numbers, that are added up
_LAST_ROWS = 3  # in which a summary is looked for: a total, a mean and a count, say
_TRACE = 1e-9
_DECIMALS = re.compile(r"[.,]([0-9]{1,12})\D*$")
# These need no sum to bear them out. In other words and languages, the numbers must tell.
_STATISTICS = frozenset(("average", "avg", "mean", "median", "subtotal", "overall", "std", "count"))

_gathered: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


@contextmanager
def gathered_doubts() -> Iterator[list[str]]:
    """Keep this thread's warnings in a list, to be shown elsewhere."""
    doubts: list[str] = []
    token = _gathered.set(doubts)
    try:
        yield doubts
    finally:
        _gathered.reset(token)


def warn_of_gaps(layout: Layout, name: str) -> None:
    """An empty row among the data may be a spacer, or else missing values that shift the rest."""
    numbers = [row.number for row in (layout.header, *layout.body) if row.number]
    steps = [after - before for before, after in pairwise(numbers)]
    if not steps or (len(steps) > 2 and set(steps) == {2}):  # the whole file is double-spaced
        return
    if len(layout.header.cells) == 1:  # a spreadsheet saves this column's gap as an empty line
        gaps = [before + 1 for before, step in zip(numbers, steps, strict=False) if step > 1]
    else:
        gaps = [number for number in layout.unfilled if numbers[0] < number < numbers[-1]]
    if gaps:
        warn(
            f"{name}, row {gaps[0]}: this empty row is skipped, so the rows below it move up; "
            "fill it in if values are missing, or else remove it"
        )


def warn_of_summaries(table: Table) -> None:
    """Look for a row of totals or means at the foot of a table, or of totals at its head."""
    n = len(table.rows)
    columns = dict(islice(_numeric_columns(table), _MOST_COLUMNS))
    if n < 3 or not columns:
        return
    suspects = [(row, slice(row)) for row in range(max(2, n - _LAST_ROWS), n)]
    for row, others in [*suspects, (0, slice(1, None))]:
        if kind := _summary(table, columns, row, others):
            warn(
                f"{table.name}, row {table.row_numbers[row]}: this looks like a row of {kind}, but "
                "is read as data; remove it, or if it is data, add a column that numbers the rows"
            )
            return


def warn_of_last_column(name: str, heading: str, rows: Sequence[Sequence[float]]) -> None:
    """Look for totals in the last column of a matrix."""
    with suppress(OverflowError):
        if len(rows) > 1 and all(_is_sum(row[-1], row[:-1], _TRACE) for row in rows):
            warn(
                f"{name}, column {quote(heading)}: this looks like a column of totals, but is read "
                "as data; remove it, or if it is data, remove the headings"
            )


def warn(message: str) -> None:
    """Give a UserWarning, unless this thread gathers them."""
    if (doubts := _gathered.get()) is None:
        warnings.warn(message, UserWarning, stacklevel=2)
    elif message not in doubts:
        doubts.append(message)


def _numeric_columns(table: Table) -> Iterator[tuple[int, list[float]]]:
    """Yield each column of numbers, with NaN for a cell that holds none."""
    middle = table.rows[(len(table.rows) - 1) // 2] if table.rows else ()
    for column, cell in enumerate(middle):
        # pandas numbers every row, a total's too, in a first column that has no name.
        if is_number(cell) and (column or table.header[0] or not any(table.header)):
            with suppress(ModelError, OverflowError):
                cells = (table.number(row, column) for row in range(len(table.rows)))
                yield column, [math.nan if value is None else float(value) for value in cells]


def _summary(table: Table, columns: dict[int, list[float]], row: int, others: slice) -> str | None:
    """Return what a row seems to hold, if not data."""
    first, cells = next(iter(columns.values())), table.rows[row]
    if len(table.header) > 1 and any(_counts(values) for values in columns.values()):
        return None
    filled = [column for column, values in columns.items() if not math.isnan(values[row])]
    kinds = [_statistic(cells[c], columns[c][row], columns[c][others]) for c in filled]
    sums, means = kinds.count("totals"), kinds.count("means")
    labels = [cell for cell in cells if not is_number(cell)]
    is_named = any(is_total(cell) or cell.casefold().rstrip(":.") in _STATISTICS for cell in labels)
    is_last = row == len(table.rows) - 1
    # Where the others have a year or a name, it has a word or nothing.
    is_odd = (math.isnan(first[row]) and not is_missing(cells[min(columns)])) or (
        not cells[0] and all(other[0] for other in table.rows[others])
    )
    if not filled:
        return None
    if is_named or is_odd:
        is_range = not is_named and any(character.isdigit() for character in "".join(labels))
        likely = bool(sums or means) or (is_last and not is_range)
    elif labels and is_last:
        likely = 2 * sums >= len(filled) or sums + means == len(filled)
    else:  # with so little to go by, only the sum of three or more tells
        likely = sums == len(filled) and len(first[others]) > 2 and bool(labels or is_last)
    return ("totals" if sums else "means" if means else "statistics") if likely else None


def _counts(values: list[float]) -> bool:
    """Whether a column numbers all the rows, as 0, 1, 2 or as years do."""
    return all(after - before == 1 for before, after in pairwise(values))


def _statistic(cell: str, value: float, parts: list[float]) -> str | None:
    decimals = _DECIMALS.search(cell)
    slack = 0.5001 * 10.0 ** -len(decimals[1]) / (100 if "%" in cell else 1) if decimals else 0
    if _is_sum(value, parts, min(slack * math.sqrt(len(parts)), 1e-3 * abs(value))):
        return "totals"
    slack = min(slack, 0.02 * (max(parts) - min(parts)))
    mean = sum(parts) / len(parts)
    is_mean = len(set(parts)) > 1 and math.isclose(value, mean, rel_tol=_TRACE, abs_tol=slack)
    return "means" if is_mean else None


def _is_sum(value: float, parts: Sequence[float], slack: float) -> bool:
    is_telling = sum(map(bool, parts)) > 1
    return is_telling and math.isclose(value, sum(parts), rel_tol=_TRACE, abs_tol=slack)
