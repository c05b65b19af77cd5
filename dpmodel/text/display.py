"""A stranger's text, made fit for a message or a terminal."""

import unicodedata


def printable(text: str) -> str:
    """Replace control characters, so that a stranger's text cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def display_width(text: str) -> int:
    """Count the columns that a terminal gives to a text."""
    shown = (c for c in text if unicodedata.category(c) not in ("Mn", "Me"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in shown)


def quote(text: str) -> str:
    """Show a piece of a file in a message, however long or odd it is."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
