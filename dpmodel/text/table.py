"""A CSV table, with errors that name the row and the column."""

import math
import os
import unicodedata
from fractions import Fraction
from functools import cached_property

from dpmodel.errors import ModelError
from dpmodel.text.decoding import read_text, unify_line_ends
from dpmodel.text.display import quote
from dpmodel.text.file_names import FilePath
from dpmodel.text.layout import Layout, find_layout
from dpmodel.text.numerals import COMMA, POINT, Readings, is_number, literal_value, readings

_PLAIN_MARKS = str.maketrans(
    "\u2018\u2019\u201c\u201d\u2010\u2011\u2013\u2014\u2212", "''\"\"-----"
)
_PLAIN_SPACES = {
    **dict.fromkeys([0xA0, 0x1680, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " "),
    **dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF]),
}
_TOTALS = {"total", "totals", "grand total", "sum"}
_MARK_NAMES = {POINT: "point", COMMA: "comma"}


def read_table(path: FilePath) -> "Table":
    return parse_table(read_text(path), os.fspath(path))


def parse_table(text: str, name: str) -> "Table":
    """Read cells split by commas, semicolons, tabs or bars. Titles and empty rows are skipped."""
    layout = find_layout(unify_line_ends(text), name)
    # Short rows are padded, so a small file could else fill the memory.
    if len(layout.header.cells) * len(layout.body) > 1_000_000 + 8 * len(text):
        raise ModelError(f"{name}: most rows have far fewer cells than the header")
    return Table(layout, name)


class Table:
    """Named columns of text. A `row` is an index into `rows`, a `column` one into `header`."""

    def __init__(self, layout: Layout, name: str) -> None:
        self.name = name
        self.layout = layout
        self.header = layout.header.cells
        self.row_numbers = tuple(row.number for row in layout.body)
        width = len(self.header)
        self.rows = tuple(
            row.cells[:width] + ("",) * (width - len(row.cells)) for row in layout.body
        )
        self._header_number = layout.header.number
        self._marks: dict[int, dict[str, int]] = {}
        for row in layout.body:
            if len(row.cells) > width and row.length > layout.header.length:
                raise self._too_many_cells(row.number, len(row.cells))

    def find(self, name: str) -> int | None:
        """Return the column of this name, whatever its case and spacing."""
        columns = self._columns.get(_fold(name), [])
        exact = [column for column in columns if self.header[column] == name]
        if len(columns) > 1 and len(exact) != 1:
            raise ModelError(
                f"{self.name}, row {self._header_number}: columns {columns[0] + 1} and "
                f"{columns[1] + 1} are both named {quote(name)}; rename one"
            )
        return next(iter(exact or columns), None)

    def refuse_if_above_header(self, name: str) -> None:
        """Explain a missing column whose name stands in what was taken for a title."""
        for row in self.layout.titles:
            if _fold(name) in map(_fold, row.cells):
                raise ModelError(
                    f"{self.name}, row {row.number}: {quote(name)} stands above row "
                    f"{self._header_number}, which was taken for the header; keep one row of "
                    "names directly above the data, with as many cells as the rows below it"
                )

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def holds_numbers(self, column: int) -> bool:
        """Whether any cell is a number: one typo must not turn a column into text."""
        return any(is_number(row[column]) for row in self.rows)

    def number(self, row: int, column: int) -> int | float | None:
        """Return a cell's value, or None if it is empty or no number."""
        literal = self._literal(row, column, readings(self.rows[row][column]))
        return None if literal is None else literal_value(literal)

    def numbers(self, column: int) -> list[int | float]:
        return [literal_value(literal) for literal in self._literals(column)]

    def fractions(self, column: int) -> list[Fraction]:
        return [Fraction(literal) for literal in self._literals(column)]

    def error(self, row: int, column: int, message: str) -> ModelError:
        name = quote(self.header[column]) if self.header[column] else column + 1
        return ModelError(f"{self.name}, row {self.row_numbers[row]}, column {name}: {message}")

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.header):
            columns.setdefault(_fold(name), []).append(column)
        return columns

    def _too_many_cells(self, number: int, count: int) -> ModelError:
        width = len(self.header)
        message = f"{self.name}, row {number}, column {width + 1}: the row has {count} cells, "
        message += f"but the header in row {self._header_number} has {width}"
        if self.layout.separator == ",":
            message += "; put a number that holds a comma in quotes, or use decimal points"
        return ModelError(message)

    def _literals(self, column: int) -> list[str]:
        literals = []
        for row, cell in enumerate(self.cells(column)):
            literal = self._literal(row, column, readings(cell))
            if literal is None:
                found = quote(cell) if cell else "an empty cell"
                raise self.error(row, column, f"expected a number, but found {found}")
            literals.append(literal)
        if self._ends_in_total(literals):
            raise self.error(len(literals) - 1, column, "this is a total, not data; remove its row")
        return literals

    def _ends_in_total(self, literals: list[str]) -> bool:
        if len(literals) < 3 or not any(map(is_total, self.rows[-1])):
            return False
        *parts, last = (float(literal_value(x) if "/" in x else x) for x in literals)
        return math.isclose(sum(parts), last, rel_tol=1e-3)

    def _literal(self, row: int, column: int, cell: Readings) -> str | None:
        if cell.point == cell.comma:
            return cell.point
        mark = self._decimal_mark(column) or cell.mark or self._assumed_mark(row, column, cell)
        return cell.point if mark == POINT else cell.comma

    def _proofs(self, column: int) -> dict[str, int]:
        """Return the first row that proves each decimal mark in this column."""
        if column not in self._marks:
            proofs: dict[str, int] = {}
            for row, cell in enumerate(self.cells(column)):
                if (POINT in cell or COMMA in cell) and (mark := readings(cell).mark):
                    proofs.setdefault(mark, row)
            self._marks[column] = proofs
        return self._marks[column]

    def _decimal_mark(self, column: int) -> str | None:
        proofs = self._proofs(column)
        if len(proofs) > 1:
            (mark, first), (other, row) = proofs.items()
            raise self.error(
                row,
                column,
                f"{quote(self.rows[row][column])} has a decimal {_MARK_NAMES[other]}, but "
                f"{quote(self.rows[first][column])} in row {self.row_numbers[first]} has a "
                f"decimal {_MARK_NAMES[mark]}; use one of them throughout",
            )
        return next(iter(proofs), None)

    @cached_property
    def _proven_marks(self) -> set[str]:
        return {mark for column in range(len(self.header)) for mark in self._proofs(column)}

    def _assumed_mark(self, row: int, column: int, cell: Readings) -> str:
        """Settle `1,234` or `1.234`, if its own column cannot, by the rest of the file."""
        text = self.rows[row][column]
        own = POINT if POINT in text else COMMA
        usual = COMMA if self.layout.separator == ";" else POINT  # semicolons make room for commas
        proven = self._proven_marks
        if proven == {own} or (not proven and own == usual):
            return own
        if proven == {usual}:
            return usual
        small, large = (cell.point, cell.comma) if POINT in text else (cell.comma, cell.point)
        raise self.error(
            row,
            column,
            f"{quote(text)} is ambiguous: it could be {small} or {large}; "
            "write it with no separator of thousands, or with a fourth decimal",
        )


def is_total(heading: str) -> bool:
    return _fold(heading).rstrip(":") in _TOTALS


def plain_spaces(text: str) -> str:
    """Remove what the eye cannot see: kinds of space, marks of no width, and accents set apart."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.translate(_PLAIN_SPACES))


def _fold(name: str) -> str:
    plain = unicodedata.normalize("NFKC", plain_spaces(name)).translate(_PLAIN_MARKS)
    return " ".join(plain.casefold().split())
