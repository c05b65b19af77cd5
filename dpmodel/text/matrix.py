"""A CSV file of rows of numbers, with or without headings above them and to their left."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from dpmodel.errors import ModelError
from dpmodel.text.decoding import unify_line_ends
from dpmodel.text.display import quote
from dpmodel.text.doubts import warn_of_gaps, warn_of_last_column, warn_of_summaries
from dpmodel.text.headings import ROUNDED, are_fractions_data, is_mistyped, is_spoilt
from dpmodel.text.layout import Layout, Row, split_rows, with_gaps, without_footnotes
from dpmodel.text.numerals import Readings, fraction, is_number, is_numeral
from dpmodel.text.table import Table, is_total


class _Entries(Table):
    """A table in which a fraction is a number. To `csv` it is text, such as a date."""

    def _literal(self, row: int, column: int, cell: Readings) -> str | None:
        return super()._literal(row, column, cell) or fraction(self.rows[row][column])


class Matrix:
    """The cells of a table that are not headings. Every one must be a number."""

    def __init__(self, text: str, name: str) -> None:
        self._name = name
        self._separator, rows, unfilled = split_rows(unify_line_ends(text), name, bare=True)
        self._is_number = is_numeral if are_fractions_data(rows, name) else is_number
        header, body = self._below_words(rows)
        self._width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        self._refuse_long_rows(header, body)
        self._left = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
        if header is None and self._is_header(body):
            header, *body = body
            self._left += 1
        elif header is None and self._numbers_columns(body):
            header, *body = body
        elif self._has_row_headings(header, body):
            self._left += 1
        if all(row.length == 1 for row in body):
            top = rows[rows.index(body[0]) - 1].number if body[0] != rows[0] else 0
            body = with_gaps(body, [number for number in unfilled if number > top])
        self._table = self._as_table(body)
        self._check_headings(header, body)
        warn_of_gaps(self._table.layout._replace(unfilled=unfilled), name)

    def numbers(self) -> list[list[int | float]]:
        columns = map(self._table.numbers, range(self._left, self._width))
        return [list(row) for row in zip(*columns, strict=True)]

    def fractions(self) -> list[list[Fraction]]:
        """Return the numbers as they are written, with no rounding."""
        columns = map(self._table.fractions, range(self._left, self._width))
        return [list(row) for row in zip(*columns, strict=True)]

    def _error(self, row: Row, message: str) -> ModelError:
        return ModelError(f"{self._name}, row {row.number}: {message}")

    def _as_table(self, body: list[Row]) -> Table:
        header = Row(0, ("",) * self._width, self._width)
        return _Entries(Layout(self._separator, [], header, body), self._name)

    def _below_words(self, rows: list[Row]) -> tuple[Row | None, list[Row]]:
        """Skip the titles. Return the row of words above the numbers, if any, and the rest."""
        if not any(self._is_number(cell) for row in rows for cell in row.cells):
            raise ModelError(f"{self._name} holds no numbers")
        rows = without_footnotes(rows)
        width = Counter(len(row.cells) for row in rows[len(rows) // 2 :]).most_common(1)[0][0]
        start = 0
        for at, row in enumerate(rows):
            filled = [cell for cell in row.cells if cell]
            is_data = any(self._is_number(cell) or is_spoilt(cell) for cell in filled)
            if not is_data and not (width == len(filled) == 1 and is_mistyped(filled[0])):
                start = at + 1
            elif len(row.cells) >= width - 1 or all(map(self._is_number, filled)):
                break
        if start == len(rows):
            raise ModelError(f"{self._name} holds no rows of numbers")
        above = rows[start - 1] if start else None
        if above is None or above.cells[0].startswith("#") or len(above.cells) < max(2, width - 1):
            return None, rows[start:]
        return above, rows[start:]

    def _refuse_long_rows(self, header: Row | None, body: list[Row]) -> None:
        """A short row is refused later, by its empty cell."""
        if len(body) * self._width > 1_000_000 + 8 * sum(len(row.cells) for row in body):
            raise ModelError(f"{self._name}: its rows are of very different lengths")
        for row in filter(None, [header, *body]):
            if len(row.cells) > self._width:
                raise self._error(
                    row, f"it has {len(row.cells)} cells, but most rows have {self._width}"
                )

    def _is_header(self, body: list[Row]) -> bool:
        """Whether a first row with numbers in it, as in `from,1,2`, heads both rows and columns."""
        top, left = body[0].cells, self._left
        if len(body) < 2 or self._width < left + 2 or len(top) < self._width - 1:
            return False
        down = [row.cells[left] if len(row.cells) > left else "" for row in body[1:]]
        if len(top) < self._width:  # R leaves out the corner
            return list(top[left:]) == down
        corner, across = top[left], list(top[left + 1 :])
        is_data = self._is_number(corner) or is_spoilt(corner) or is_mistyped(corner)
        if is_data or len({*across, ""}) <= len(across):
            return False
        if across == down:
            return True
        if not any(map(self._is_number, down)):
            return not corner or (
                _counts(across) and self._are_chances(body[1:], left + 1, body[0])
            )
        return len(set(down)) == len(down) and all(map(str.isdigit, across + down))

    def _numbers_columns(self, body: list[Row]) -> bool:
        """Whether the first row is `0,1,2`, above a square of probabilities."""
        top, left = body[0].cells[self._left :], self._left
        if not (_counts(top) and len(body) == len(top) + 1 and self._are_chances(body[1:], left)):
            return False
        if top == ("0", "1"):
            raise self._error(
                body[0],
                "0 and 1 could be headings or probabilities; "
                "remove the headings, or write the probabilities as 0.0 and 1.0",
            )
        return True

    def _has_row_headings(self, header: Row | None, body: list[Row]) -> bool:
        left = self._left
        if self._width < left + 2:
            return False
        down = [row.cells[left] if len(row.cells) > left else "" for row in body]
        if not any(map(self._is_number, down)):
            return not all(map(is_spoilt, down)) and not (len(down) == 1 and is_mistyped(down[0]))
        if header is not None and not header.cells[left]:
            return True
        is_square = len(body) == self._width - left - 1
        if header is not None and len(header.cells) < self._width:  # R leaves out the corner
            return _counts(down) or not all(map(self._is_number, down))
        is_list = _counts(down) or (header is not None and len(set(down)) == len(down))
        if is_list and is_square and len(body) > 1 and self._are_chances(body, left + 1):
            return True
        if header is not None and _counts(down) and len(body) not in (1, self._width - left):
            if self._are_chances(body, left):
                return False
            raise self._error(
                header,
                f"the column {quote(header.cells[left])} could hold headings or data; for "
                "headings, leave its name empty, and for data, remove this row of names",
            )
        return False

    def _are_chances(self, rows: list[Row], left: int, unlike: Row | None = None) -> bool:
        """Whether these rows sum to 1 from a column on, while another row does not."""
        table = self._as_table([*rows, *filter(None, [unlike])])
        cells = [
            [table.number(r, c) for c in range(left, self._width)] for r in range(len(table.rows))
        ]
        fits = [abs(sum(filter(None, row)) - 1) <= ROUNDED for row in cells]
        return all(fits[: len(rows)]) and not any(fits[len(rows) :])

    def _check_headings(self, header: Row | None, body: list[Row]) -> None:
        """The headings are dropped, so they must not say what the bare numbers would not."""
        across = list(header.cells[self._left - self._width :]) if header else []
        down = [row[self._left - 1] for row in self._table.rows] if self._left else []
        for row, headings, line in ((header, across, "column"), (body[-1], down, "row")):
            if row is not None and headings and is_total(headings[-1]):
                raise self._error(row, f"{quote(headings[-1])} is no data; remove its {line}")
        if header is not None and across != down and sorted(across) == sorted(down):
            raise self._error(header, "the columns are in another order than the rows; sort them")
        if across == down:
            return  # with no headings, or the same both ways, nothing is set apart
        if down and not all(map(self._is_number, down)):
            warn_of_summaries(self._table)
        if across and not self._is_number(across[-1]):
            warn_of_last_column(self._name, across[-1], self.numbers())


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(list(cells) == [str(first + k) for k in range(len(cells))] for first in (0, 1))
