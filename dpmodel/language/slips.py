"""Says in plain words why the parser is stuck, and knows the usual slips."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice, pairwise, takewhile

from lark import Token

from dpmodel.errors import ModelError
from dpmodel.language import messages
from dpmodel.language.builder import span_of
from dpmodel.language.grammar import load_grammar
from dpmodel.language.messages import Message
from dpmodel.language.scanner import CLOSERS, OPENERS
from dpmodel.language.source import Source, did_you_mean

DECLARATIONS = (
    *("model", "param", "func", "state", "require", "initial", "action", "nature", "report"),
    *("policy", "terminal", "maximize", "minimize", "subject", "include"),
)
_ONLY_IN_BODIES = ("reward", "choose", "branch", "stop", "rates", "duration")
STATEMENTS = ("let", "report", "if", "for", *_ONLY_IN_BODIES)

_PARTNERS = {"(": ")", "[": "]", "{": "}", ")": "(", "]": "[", "}": "{"}
_VALUE_ENDS = ("NAME", "NUMBER", "RPAR", "RSQB", "PRIME")
# These go on with an expression that is already whole, so they are seldom what is missing.
_CONTINUATIONS = frozenset(("AND", "OR", "NOT", "IN", "COMPARE", "SIGN", "TIMES", "POWER", "LSQB"))
_BEFORE_VALUES = _CONTINUATIONS - {"LSQB"} | {"EQUAL", "DOTS", "TILDE", "REWARD", "REQUIRE"}
_NEVER_MISSING = frozenset(("SEMICOLON", "ELSE_IF", "FOR", "STEP"))
_IN_SETTINGS = frozenset(("NAME", "RPAR", "EQUAL", "LSQB"))
_TERMINAL_WORDS = {"NAME": "a name", "STRING": 'a "string"', "PRIME": "a prime (')"}
_FOREIGN_WORDS = {
    **dict.fromkeys(("const", "var", "let", "parameter"), "name a constant with 'param'"),
    **dict.fromkeys(("def", "function"), "declare a function with 'func'"),
    **dict.fromkeys(("elif", "elseif", "elsif"), "write 'else if'"),
    **dict.fromkeys(("import", "use"), 'take in another file with include "file.dpm"'),
    "for": "'for' repeats statements in a body; for many variables, write state x[1..n] in ...",
    "while": "a loop has a fixed domain: for i in 1..n { ... }",
    "constraint": "bound the mean of a report with: subject to name <= 0.05",
    "cost": "write a cost as a negative reward, or as a reward with 'minimize'",
    **dict.fromkeys(("until", "reach"), messages.GOAL_HINT),
    "mod": "write '%'",
    "to": "write a range with two dots: 0..10",
}
_CONDITIONAL = "a value that depends on a condition reads: if c then a else b"
# By the token that was found and a terminal that was expected; the first applies.
_HINTS = {
    ("//", "PARAM"): "a comment starts with '#'",
    ("//", "REWARD"): "a comment starts with '#'",
    ("PRIME", "STRING"): 'a string takes double quotes: "text"',
    ("DOTS", "TIMES"): "a range stands only after 'in'; for a list, write [i for i in 0..10]",
    ("then", "LBRACE"): "a body stands in braces: { ... }",
    (":", "WHEN"): "a body stands in braces: { ... }",
    ("if", "WHEN"): "the condition of an action starts with 'when'",
    ("if", "RPAR"): _CONDITIONAL,
    ("else", "LBRACE"): _CONDITIONAL,
    ("{", "THEN"): _CONDITIONAL,
    ("=", "COLON"): "a table reads {key: value}; to compare, write '=='",
    ("=", "FOR"): "a call gives its arguments in order, with no names; to compare, write '=='",
    ("}", "ELSE"): "an 'if' that gives a value or picks an action needs its 'else'",
}


@dataclass(frozen=True)
class Stuck:
    """The parser cannot take `tokens[position]`; it could take the `expected` terminals."""

    source: Source
    tokens: list[Token]
    position: int
    expected: frozenset[str]

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def before(self, count: int = 1) -> Token:
        """Return an earlier token, or before the first, an empty one."""
        return self.tokens[self.position - count] if count <= self.position else Token("", "")

    def ahead_of(self, token: Token, count: int = 1) -> Token:
        """Return a token that comes before one that was taken."""
        at = next(k for k, other in enumerate(self.tokens) if other is token)
        return self.before(self.position - at + count)

    def error(
        self, message: Message, at: Token, *fields: object, hint: str | None = None
    ) -> ModelError:
        return message.at(self.source, span_of(at), *fields, hint=hint)

    def starts_line(self, token: Token) -> bool:
        return token.type != "" and self.indent(token) == span_of(token).column - 1

    def indent(self, token: Token) -> int:
        span = span_of(token)
        start = span.start - span.column + 1
        head = self.source.text[start : min(span.start, start + 200)]
        return len(head) - len(head.lstrip())

    @property
    def wants_value(self) -> bool:
        return "NUMBER" in self.expected

    @property
    def at_top_level(self) -> bool:
        return "PARAM" in self.expected

    @property
    def after_statement_name(self) -> bool:
        """Whether the last token was a name that began a statement, as in `y ~` or `x' =`."""
        return self.expected == {"PRIME", "TILDE"}

    @cached_property
    def brackets(self) -> tuple[list[Token], list[tuple[Token, Token]]]:
        """The brackets that are open here, and the pairs that were closed before."""
        opened: list[Token] = []
        pairs = []
        for token in self.tokens[: self.position]:
            if token.type in OPENERS:
                opened.append(token)
            elif token.type in CLOSERS:
                pairs.append((opened.pop(), token))
        return opened, pairs


def explain(stuck: Stuck) -> ModelError:
    for slip in _SLIPS:
        if error := slip(stuck):
            return error
    found = _quote(stuck.token)
    return stuck.error(messages.EXPECTED, stuck.token, _expected(stuck), found, hint=_hint(stuck))


def _stray_character(stuck: Stuck) -> ModelError | None:
    if stuck.token.type in ("STRAY", "ELLIPSIS"):
        return messages.stray(stuck.source, span_of(stuck.token))
    return None


def _wrong_closer(stuck: Stuck) -> ModelError | None:
    token, (opened, _) = stuck.token, stuck.brackets
    if token.type not in CLOSERS:
        return None
    if not opened:
        return stuck.error(messages.UNOPENED, token, token, _PARTNERS[token])
    last = opened[-1]
    if OPENERS[last.type] != token.type and OPENERS[last.type] in stuck.expected:
        return stuck.error(messages.MISMATCHED, token, _PARTNERS[last], last, last.line, token)
    return None


def _unclosed_bracket(stuck: Stuck) -> ModelError | None:
    opened, _ = stuck.brackets
    if not opened:
        return None
    intruder = _intruder(stuck, DECLARATIONS if opened[-1] == "{" else DECLARATIONS + STATEMENTS)
    rest = stuck.tokens[stuck.position :]
    still_open = len(opened) + sum((t.type in OPENERS) - (t.type in CLOSERS) for t in rest)
    if still_open <= 0:
        if intruder is not None and intruder in DECLARATIONS and intruder != "report":
            return stuck.error(messages.MISPLACED_DECLARATION, intruder, intruder)
        return None
    if intruder is None and stuck.token.type != "$END":
        if not stuck.starts_line(stuck.token) or opened[-1] == "{":
            return None
        intruder = stuck.token
    opener, end = _left_open(stuck, stuck.token if intruder is None else intruder)
    where = "at the end" if end.type == "$END" else f"before line {end.line}"
    return stuck.error(messages.UNCLOSED, opener, opener, _PARTNERS[opener], where)


def _intruder(stuck: Stuck, keywords: tuple[str, ...]) -> Token | None:
    """Find a keyword that starts a line here, but could only be taken for a name."""
    for token in (stuck.before(), stuck.token):
        if token.type == "NAME" and token in keywords and stuck.starts_line(token):
            is_assigned = token is not stuck.token and stuck.token.type == "EQUAL"
            return None if is_assigned else token
    return None


def _left_open(stuck: Stuck, end: Token) -> tuple[Token, Token]:
    """Judge by indentation which bracket lacks its partner, and before which token.

    An inner block that is left open takes the brace of the block around it.
    """
    opened, pairs = stuck.brackets
    for opener, closer in pairs:
        is_inside = span_of(opener).start > span_of(opened[-1]).start and opener == "{"
        if is_inside and stuck.starts_line(closer) and stuck.indent(closer) < stuck.indent(opener):
            return opener, closer
    return opened[-1], end


def _missing_value(stuck: Stuck) -> ModelError | None:
    """A line ends where a value is due. The start of the next may have been taken for it."""
    if _intruder(stuck, DECLARATIONS + STATEMENTS) is stuck.before():
        taken = 1
    elif stuck.before().type == "PRIME" and stuck.token.type in ("EQUAL", "TILDE"):
        taken = 2
    elif stuck.wants_value:
        taken = 0
    else:
        return None
    last, first = stuck.before(taken + 1), stuck.before(taken)
    if last.type in _BEFORE_VALUES and stuck.starts_line(first):
        return stuck.error(messages.EXPECTED, last, f"a value after '{last}'", _quote(first))
    return None


def _bad_statement(stuck: Stuck) -> ModelError | None:
    name, token = stuck.before(), stuck.token
    if not stuck.after_statement_name:
        return None
    is_compound = token.type in ("SIGN", "TIMES") and stuck.tokens[stuck.position + 1] == "="
    if (token.type == "EQUAL" or is_compound) and _is_let(stuck, name):
        return stuck.error(messages.CHANGED_LET, name, name)
    if token.type == "EQUAL":
        return stuck.error(messages.MISSING_PRIME, name, name)
    if token.type == "LSQB":
        message = messages.LATE_PRIME if _is_primed_after_index(stuck) else messages.LOCAL_VECTOR
        return stuck.error(message, name, name)
    if is_compound:
        return stuck.error(messages.COMPOUND_ASSIGNMENT, token, name, token)
    hint = _FOREIGN_WORDS.get(name) or did_you_mean(name, STATEMENTS)
    if name == "else":
        hint = "'else' must directly follow the '}' of an 'if'"
    elif name not in _FOREIGN_WORDS and _adjoins(stuck.before(2), name):
        return stuck.error(messages.MISSING_OPERATOR, name, _quote(stuck.before(2)), _quote(name))
    return stuck.error(messages.EXPECTED, name, "a statement", _quote(name), hint=hint)


def _is_let(stuck: Stuck, name: Token) -> bool:
    """Whether a `let` of the same body has given this name."""
    start = span_of(stuck.brackets[0][0]).start
    pairs = pairwise(stuck.tokens[: stuck.position])
    return any(a.type == "LET" and b == name and span_of(a).start > start for a, b in pairs)


def _is_primed_after_index(stuck: Stuck) -> bool:
    depth = 0
    for token, following in pairwise(stuck.tokens[stuck.position :]):
        if (depth := depth + (token.type in OPENERS) - (token.type in CLOSERS)) == 0:
            return bool(following.type == "PRIME")
    return False


def _percent(stuck: Stuck) -> ModelError | None:
    """`5%` lacks its divisor. The first word of what follows may have been taken for that."""
    for taken in (0, 1):
        sign, number, after = (stuck.before(taken + k) for k in (1, 2, 0))
        is_share = sign == "%" and number.type == "NUMBER"
        ends = not taken or stuck.starts_line(after) or after in DECLARATIONS + STATEMENTS
        if is_share and ends and span_of(number).end == span_of(sign).start:
            return stuck.error(messages.PERCENT, sign, number)
    return None


def _second_index(stuck: Stuck) -> ModelError | None:
    """A vector is declared as `x[1..2, 1..2]` or as `x[1..2][1..2]`."""
    opened, pairs = stuck.brackets
    if stuck.token == "," and opened and "RSQB" in stuck.expected:
        opener = opened[-1]
    elif stuck.token == "[" and stuck.before() == "]" and stuck.expected == {"IN"}:
        opener = pairs[-1][0]
    else:
        return None
    name, head = stuck.ahead_of(opener), stuck.ahead_of(opener, 2)
    is_argument = len(opened) <= 2 and opened and stuck.ahead_of(opened[0], 2).type == "ACTION"
    if head.type == "STATE" or (is_argument and opened[0] == "(" and head in ("(", ",")):
        return stuck.error(messages.TWO_INDICES, stuck.token, name)
    return None


def _arm_in_if(stuck: Stuck) -> ModelError | None:
    if stuck.token != "{" or "THEN" not in stuck.expected:
        return None
    for opener in reversed(stuck.brackets[0]):
        word = stuck.ahead_of(opener)
        if word.type in ("RATES", "CHOOSE", "BRANCH"):
            return stuck.error(messages.ARM_IN_IF, stuck.token, word)
        if opener != "{" or word == ":":  # inside an arm, and not only inside a `for` of arms
            return None
    return None


def _let_in_func(stuck: Stuck) -> ModelError | None:
    """A func's value has a `let` in the way of another language."""
    tokens, start = stuck.tokens, stuck.position - 1
    while start >= 0 and tokens[start].type.lower() not in DECLARATIONS:
        start -= 1
    if start < 0 or tokens[start].type != "FUNC" or stuck.at_top_level:
        return None
    for at in range(start, min(stuck.position + 2, len(tokens) - 2)):
        is_let = tokens[at] == "let" and tokens[at + 2].type == "EQUAL"
        if is_let and (tokens[at].type != "LET" or "SEMICOLON" in stuck.expected):
            return stuck.error(messages.LET_IN_FUNC, tokens[at])
    return None


def _bad_constraint(stuck: Stuck) -> ModelError | None:
    """What follows `subject to` is more than one report and its bound."""
    recent = takewhile(lambda t: t.type.lower() not in DECLARATIONS, map(stuck.before, count(1)))
    if not any(token.type == "TO" for token in islice(recent, stuck.position)):
        return None
    if stuck.at_top_level and stuck.token.type != "COMPARE" and stuck.token not in ("and", ","):
        return None
    return stuck.error(messages.BAD_CONSTRAINT, stuck.token)


def _bad_equals(stuck: Stuck) -> ModelError | None:
    token, last = stuck.token, stuck.before()
    if token.type in ("SIGN", "TIMES") and last.type == "PRIME" and "EQUAL" in stuck.expected:
        return stuck.error(messages.COMPOUND_ASSIGNMENT, token, stuck.before(2), token)
    if token.type != "EQUAL" or "COMPARE" not in stuck.expected:
        return None
    could_be_key = stuck.before(2).type in ("LPAR", "COMMA", "LBRACE")
    if could_be_key and stuck.expected & {"COLON", "FOR"}:
        return None
    return stuck.error(messages.SINGLE_EQUALS, token)


def _misplaced_statement(stuck: Stuck) -> ModelError | None:
    if stuck.at_top_level and stuck.token in _ONLY_IN_BODIES:
        return stuck.error(messages.MISPLACED_STATEMENT, stuck.token, stuck.token)
    return None


def _missing_operator(stuck: Stuck) -> ModelError | None:
    token, last = stuck.token, stuck.before()
    is_word = token in _FOREIGN_WORDS or token in load_grammar().keywords
    is_value = token.type in ("NAME", "NUMBER", "LPAR") and not is_word
    if is_value and "TIMES" in stuck.expected and _adjoins(last, token):
        is_spaced = span_of(last).end < span_of(token).start
        hint = "between items, write ','" if is_spaced and "COMMA" in stuck.expected else None
        return stuck.error(messages.MISSING_OPERATOR, token, _quote(last), _quote(token), hint=hint)
    return None


def _adjoins(left: Token, right: Token) -> bool:
    return left.type in _VALUE_ENDS and left.line == right.line


_SLIPS: tuple[Callable[[Stuck], ModelError | None], ...] = (
    _stray_character,
    _wrong_closer,
    _percent,
    _second_index,
    _arm_in_if,
    _let_in_func,
    _bad_constraint,
    _unclosed_bracket,
    _missing_value,
    _bad_statement,
    _bad_equals,
    _misplaced_statement,
    _missing_operator,
)


def _expected(stuck: Stuck) -> str:
    """List what the parser could take, in a modeller's words."""
    rest, words = stuck.expected - _NEVER_MISSING, []
    could_end = stuck.at_top_level or "REWARD" in rest
    if could_end and "TIMES" in rest and not stuck.starts_line(stuck.token):
        return f"an operator, or the next {'declaration' if stuck.at_top_level else 'statement'}"
    if stuck.at_top_level:
        return "a declaration, such as param, state or action"
    if "REWARD" in rest:
        return "a statement or '}'"
    if stuck.wants_value:
        words.append("a value")
        rest &= CLOSERS
    elif "TIMES" in rest:
        rest -= _CONTINUATIONS | {"LPAR", "PRIME"}
    elif rest in ({"IN", "LSQB"}, {"EQUAL", "LSQB"}, {"EQUAL", "TILDE", "LSQB"}):
        rest -= {"LSQB"}  # few names are those of vectors
    elif rest == {"NAME", "IF"}:
        return "an action or 'if'"
    spellings = load_grammar().spellings
    words += sorted(_TERMINAL_WORDS.get(name) or f"'{spellings[name]}'" for name in rest)
    *others, last = words or ["nothing more"]
    return f"{', '.join(others)} or {last}" if others else last


def _hint(stuck: Stuck) -> str | None:
    token, expected = stuck.token, stuck.expected
    if token in _FOREIGN_WORDS:
        return _FOREIGN_WORDS[token]
    if token.type == "PRIME" and stuck.before().type == "RSQB":
        return "the prime comes before the index: x'[i]"
    if token == "[" and stuck.before(2).type in ("PARAM", "LET", "REPORT"):
        return "only states and arguments take an index; a table such as {1: 0.5, 2: 0.7} has keys"
    if token == "=" and stuck.before().type in ("REWARD", "DURATION"):
        return f"write {stuck.before()} and its value, with no '='"
    for (found, wanted), hint in _HINTS.items():
        if found in (token, token.type) and wanted in expected:
            return hint
    if expected - {"LSQB"} == {"IN"}:
        return f"give its domain, as in {stuck.before()} in 0..10"
    if token == "," and "RSQB" in expected:
        return "give each index its own brackets: P[i][j]"
    if token == "," and stuck.before().type == stuck.tokens[stuck.position + 1].type == "NUMBER":
        return "write a number with a decimal point and no commas, as in 1250.5"
    if _in_policy_arguments(stuck):
        return "a policy names each argument: action(a = 1)"
    if token.type == "NAME":
        keywords = load_grammar().keywords
        return did_you_mean(token, [word for word in keywords if keywords[word] in expected])
    return None


def _in_policy_arguments(stuck: Stuck) -> bool:
    opened, _ = stuck.brackets
    return len(opened) > 1 and opened[-1] == "(" and stuck.expected <= _IN_SETTINGS


def _quote(token: Token) -> str:
    if token.type == "$END":
        return "the end of the text"
    return "a prime (')" if token.type == "PRIME" else f"'{token[:40]}'"
