"""The tables that lark makes from `grammars/dpm.lark`."""

import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from lark import Lark, Token
from lark.lexer import Lexer

from dpmodel.language.builder import TreeBuilder

# In the order in which they are tried, before the plain signs.
_PATTERNS = ("BLANK", "NAME", "NUMBER", "STRING", "COMPARE", "POWER", "TIMES", "SIGN", "PRIME")


class Grammar(NamedTuple):
    """A parser that holds no state of its own, so that threads can share it."""

    parser: Lark
    pattern: re.Pattern[str]  # matches one token, in a group named for its terminal
    keywords: dict[str, str]  # the terminal of each keyword
    spellings: dict[str, str]  # the text of each keyword and plain sign, by terminal


class _NoLexer(Lexer):
    """Spares lark the building of a lexer: the parser is fed by `scanner.scan`."""

    def __init__(self, _configuration: object) -> None:
        pass

    def lex(self, *_states: Any) -> Iterator[Token]:
        return iter(())


def grammar_text() -> str:
    return (files("dpmodel") / "grammars" / "dpm.lark").read_text(encoding="utf-8")


@cache
def load_grammar() -> Grammar:
    parser = Lark(
        grammar_text(),
        parser="lalr",
        lexer=_NoLexer,
        start=["program", "value"],
        transformer=TreeBuilder(),
        keep_all_tokens=True,
        maybe_placeholders=False,
    )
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
