"""Keep users' text from being run as a formula by a spreadsheet that opens our CSV."""

import re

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
