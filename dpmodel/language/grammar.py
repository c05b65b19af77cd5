"""The tables that lark makes from `grammars/dpm.lark`."""

import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from lark import Lark

from dpmodel.language.builder import BUILDER
from dpmodel.language.tables import load_parser, make_parser

# In the order in which they are tried, before the plain signs.
_PATTERNS = ("BLANK", "NAME", "NUMBER", "STRING", "COMPARE", "POWER", "TIMES", "SIGN", "PRIME")


class Grammar(NamedTuple):
    """A parser that holds no state of its own, so that threads can share it."""

    parser: Lark
    pattern: re.Pattern[str]  # matches one token, in a group named for its terminal
    keywords: dict[str, str]  # the terminal of each keyword
    spellings: dict[str, str]  # the text of each keyword and plain sign, by terminal


def grammar_text() -> str:
    return (files("dpmodel") / "grammars" / "dpm.lark").read_text(encoding="utf-8")


def _saved_tables() -> bytes:
    for entry in (files("dpmodel") / "grammars").iterdir():
        if entry.name == "dpm.tables":
            return entry.read_bytes()
    return b""


@cache
def load_grammar() -> Grammar:
    parser = load_parser(_saved_tables()) or make_parser(grammar_text(), BUILDER)
    spellings = {t.name: t.pattern.value for t in parser.terminals if t.pattern.type == "str"}
    keywords = {text: name for name, text in spellings.items() if text.isalpha()}
    signs = [name for name, text in spellings.items() if text not in keywords]
    groups = [
        f"(?P<{name}>{parser.get_terminal(name).pattern.to_regexp()})"
        for name in (*_PATTERNS, *signs)
    ]
    # Three dots would else read as two, and the start of a number such as `.5`.
    pattern = re.compile("|".join([r"(?P<ELLIPSIS>\.\.\.)", *groups, r"(?P<STRAY>&&|\|\||.)"]))
    return Grammar(parser, pattern, keywords, spellings)
