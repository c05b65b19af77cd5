"""Text to tokens. Every word is a NAME here; the parser knows which ones are keywords."""

import math
import re
import unicodedata

from lark import Token

from dpmodel.language import messages
from dpmodel.language.builder import span_of
from dpmodel.language.grammar import load_grammar
from dpmodel.language.limits import Limits
from dpmodel.language.source import Source

OPENERS = {"LPAR": "RPAR", "LSQB": "RSQB", "LBRACE": "RBRACE"}
CLOSERS = frozenset(OPENERS.values())

_LONGEST_WORD = 1000  # characters in a name or number; Python refuses integers of 4,300 digits
_LARGEST_EXPONENT = 2000
_LINE_BREAK = re.compile("[\r\v\f\x85\u2028\u2029]")
_PLAIN_SIGNS = str.maketrans(
    {
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212", "-"),
        "\xd7": "*",
        "\xf7": "/",
        "\u2264": "<=",
        "\u2265": ">=",
        "\u2260": "!=",
    }
)


def make_source(text: str, filename: str, limits: Limits) -> Source:
    """Drop a byte-order mark, and end every line in a line feed."""
    if len(text) > limits.characters:
        start = Source(text[:200].partition("\n")[0], filename)
        raise messages.TOO_LONG.at(start, start.span(0, 1), limits.characters, "characters")
    text = text.removeprefix("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return Source(_LINE_BREAK.sub("\n", text), filename)


def scan(source: Source, limits: Limits) -> list[Token]:
    """Return the tokens, the last being `$END`. A character that has no use is a STRAY."""
    tokens: list[Token] = []
    line, line_start, depth = 1, 0, 0
    for match in load_grammar().pattern.finditer(source.text):
        kind, text, start = match.lastgroup or "", match.group(), match.start()
        if kind == "BLANK":
            if "\n" in text:
                line += text.count("\n")
                line_start = start + text.rindex("\n") + 1
            continue
        token = Token(kind, text, start, line, start - line_start + 1, end_pos=match.end())
        if kind in OPENERS:
            depth += 1
            if depth > limits.nesting:
                raise messages.TOO_DEEP.at(source, span_of(token), limits.nesting)
        elif kind in CLOSERS:
            depth -= 1
        elif kind != "STRING":
            _tidy(token, source)
        if len(tokens) == limits.tokens:
            raise messages.TOO_LONG.at(source, span_of(token), limits.tokens, "tokens")
        tokens.append(token)
    end = span_of(tokens[-1]).end if tokens else 0
    last = source.span(end, end)
    return [*tokens, Token("$END", "", end, last.line, last.column, end_pos=end)]


def _tidy(token: Token, source: Source) -> None:
    """Give the token's `value` its one plain spelling, and refuse a bad name or number."""
    if len(token) > _LONGEST_WORD:
        raise messages.LONG_WORD.at(source, span_of(token), _LONGEST_WORD)
    if not token.isascii():
        token.value = unicodedata.normalize("NFC", token.translate(_PLAIN_SIGNS))
        if token.type == "NAME" and not token.isidentifier():
            _check_name(token, source)
    if token.type == "NUMBER" and not token.isdigit():
        token.value = token.value.replace("_", "")
        if not token.value.isdigit() and not _fits_a_float(token.value):
            raise messages.NUMBER_OUT_OF_RANGE.at(source, span_of(token))


def _check_name(token: Token, source: Source) -> None:
    start = span_of(token).start
    for offset, character in enumerate(token):
        is_joiner = character in "\u200c\u200d"  # Persian and Indic words need them
        if not is_joiner and not ("_" * min(offset, 1) + character).isidentifier():
            at = source.span(start + offset, start + offset + 1)
            raise messages.stray(source, at)


def _fits_a_float(text: str) -> bool:
    digits, _, exponent = text.lower().partition("e")
    if abs(int(exponent or 0)) > _LARGEST_EXPONENT:
        return False
    value = float(text)
    return math.isfinite(value) and (value != 0 or not digits.strip("0."))
