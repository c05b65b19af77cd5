"""Numbers as spreadsheets write them: `1.5`, `1,5`, `1 234,5`, `1,234.5`, `5%`, `$5`."""

import math
import re
import unicodedata
from typing import NamedTuple

POINT, COMMA = ".", ","

_LONGEST = 400
_PLAIN_SIGNS = str.maketrans(
    {
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
        **dict.fromkeys("\xa0\u2007\u2009\u202f", " "),
        "\u2019": "'",
        **{chr(0xFF01 + i): chr(ord("!") + i) for i in range(25)},  # full-width signs and digits
    }
)
_CURRENCY = "[$\u20ac\xa3\xa5\u20b9]"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?:{_CURRENCY} ?)?(?P<sign>[-+]?)(?:{_CURRENCY} ?)?(?=[{decimal}]?[0-9])"
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{group} '])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*)"
        rf"(?:[{decimal}](?P<part>[0-9]*))?(?:[eE](?P<exponent>[-+]?[0-9]{{1,3}}))?"
        rf"(?: ?(?:(?P<percent>%)|{_CURRENCY}))?"
    )


_WITH_POINT, _WITH_COMMA = _pattern(POINT, COMMA), _pattern(COMMA, POINT)
_FRACTION = re.compile(r"([-+]?)(0|[1-9][0-9]{0,99}) ?[/\u2044] ?([1-9][0-9]{0,99})")


class Readings(NamedTuple):
    """A cell as a Python literal under each decimal mark; None where it is then no number."""

    point: str | None
    comma: str | None

    @property
    def is_number(self) -> bool:
        return self.point is not None or self.comma is not None

    @property
    def mark(self) -> str | None:
        """The decimal mark that the cell proves, by being a number under that one alone."""
        if (self.point is None) == (self.comma is None):
            return None
        return POINT if self.comma is None else COMMA


def readings(cell: str) -> Readings:
    if len(cell) > _LONGEST:
        return Readings(None, None)
    if not cell.isascii():
        cell = cell.translate(_PLAIN_SIGNS)
    elif cell.isdigit():
        return Readings(cell, cell)
    if cell.startswith("(") and cell.endswith(")"):  # how accounts write a negative
        cell = "-" + cell[1:-1]
    return Readings(_literal(_WITH_POINT.fullmatch(cell)), _literal(_WITH_COMMA.fullmatch(cell)))


def is_number(cell: str) -> bool:
    return readings(cell).is_number


def fraction(cell: str) -> str | None:
    """Return a cell such as `1/3` as a literal. Not so a date such as `01/03` or `2019/20`."""
    if len(cell) == 1:
        cell = unicodedata.normalize("NFKC", cell)  # a word processor makes one sign of 1/2
    if not (found := _FRACTION.fullmatch(cell.translate(_PLAIN_SIGNS))):
        return None
    sign, above, below = found.groups()
    is_season = len(above) == 4 and below in (after := str(int(above) + 1), after[2:])
    return None if is_season else f"{sign}{above}/{below}"


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number or a fraction."""
    return is_number(cell) or fraction(cell) is not None


def literal_value(literal: str) -> int | float:
    if "/" in literal:
        above, below = map(int, literal.split("/"))
        return above / below
    return float(literal) if "." in literal else int(literal)


def _literal(match: re.Match[str] | None) -> str | None:
    if match is None or (match["gap"] and match["exponent"]):
        return None
    whole = match["sign"] + match["whole"].replace(match["gap"] or " ", "")
    if match["part"] is None and not match["exponent"] and not match["percent"]:
        return whole
    exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
    literal = f"{whole}.{match['part'] or 0}" + (f"e{exponent}" if exponent else "")
    return literal if math.isfinite(float(literal)) else None
