"""The wording of what the scanner, parser and checker find wrong."""

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from dpmodel.errors import ModelError
from dpmodel.language.signatures import Signature
from dpmodel.language.source import Source, did_you_mean
from dpmodel.syntax import Identifier, Node, Span


class Message(NamedTuple):
    """A message and its usual hint, as templates that share their numbered fields."""

    text: str
    hint: str = ""

    def at(
        self, source: Source, place: Node | Span, *fields: object, hint: str | None = None
    ) -> ModelError:
        return source.error(
            place, self.text.format(*fields), hint=hint or self.hint.format(*fields)
        )

    def warning(self, source: Source, place: Node | Span, *fields: object) -> str:
        return source.warning(place, self.text.format(*fields), hint=self.hint.format(*fields))


# Limits

_RAISE = "a program that embeds dpmodel can allow more with Limits({}=...)"
TOO_LONG = Message("the model is longer than the limit of {0:,} {1}", _RAISE.format("{1}"))
TOO_DEEP = Message("this nests deeper than the limit of {0:,} levels", _RAISE.format("nesting"))
TOO_MANY_OPERATIONS = Message(
    "with all calls of funcs written out, the model is past the limit of {0:,} operations",
    _RAISE.format("operations"),
)

# Words and signs

LONG_WORD = Message("a name or number can have at most {0:,} characters")
NUMBER_OUT_OF_RANGE = Message(
    "this number is out of range", "a decimal other than 0 lies between about 1e-323 and 1e308"
)
STRAY = Message("{0} has no meaning here")
UNCLOSED_STRING = Message("this string is never closed", 'end it with " on the same line')

# Syntax

SUM_HINT = "to add up, write sum(x[i] for i in 1..n); else give the new value a new name"
GOAL_HINT = (
    "a goal is given when the model is solved: declare report done = ..., and solve with "
    "--until done or --reach done; in Python, until= or reach="
)
EXPECTED = Message("expected {0}, but found {1}")
UNCLOSED = Message("this '{0}' is never closed", "add '{1}' {2}")
UNOPENED = Message("this '{0}' closes nothing", "remove it, or look above for a missing '{1}'")
MISMATCHED = Message("expected '{0}' to close the '{1}' of line {2}, but found '{3}'")
SINGLE_EQUALS = Message("'=' sets a value, and cannot compare", "to compare, write '=='")
MISSING_PRIME = Message(
    "'{0}' cannot be changed",
    "to set the next value of a state variable, write {0}' = ...; "
    "to name a value, write let {0} = ...",
)
CHANGED_LET = Message("'{0}' is named by a 'let', and cannot be changed", SUM_HINT)
PERCENT = Message("'%' is the remainder of a division, and no percentage", "write {0} / 100")
COMPOUND_ASSIGNMENT = Message("there is no '{1}='", "write {0}' = {0}' {1} ...")
MISSING_OPERATOR = Message(
    "expected an operator between {0} and {1}", "to multiply, write '*' between them"
)
MISPLACED_STATEMENT = Message("'{0}' belongs in the body of an action or of nature")
MISPLACED_DECLARATION = Message(
    "'{0}' cannot stand inside brackets", "move it to the top level of the model"
)
NOT_A_VALUE = Message(
    "this is no plain value",
    'give a number, a fraction, a label, a "string", a [list] or a {{key: value}} table',
)
NOT_A_KEY = Message("a key must be a number, a label or a string")
DIVISION_BY_ZERO = Message("division by zero")
NO_FINITE_VALUE = Message("this is too large, or no real number")
DUPLICATE_KEY = Message("the key {0} is given twice")

# Names

UNKNOWN_NAME = Message("unknown name '{0}'")
ELSEWHERE_HINT = (
    "'{0}' is local to an earlier declaration. Even nature sees only the state that an action "
    "left, so put what needs the action's arguments inside the action"
)
REPORT_HINT = "'{0}' is a report, which no expression can read; name its value with 'func' or 'let'"
REPORT_AS_BOUND_HINT = (
    "'{0}' is a report, and a bound is a constant. Report the difference of the two sides, "
    "and bound that: subject to excess <= 0"
)
MIXED_SET_HINT = "'{0}' already stands for a value, so this set declares no labels"
UNKNOWN_FUNCTION = Message("unknown function '{0}'")
UNKNOWN_DISTRIBUTION = Message("unknown distribution '{0}'", "the distributions are {1}")
UNKNOWN_CRITERION = Message("unknown criterion '{0}'", "the criteria are {1}")
UNKNOWN_ACTION = Message("unknown action '{0}'")
UNKNOWN_ARGUMENT = Message("the action '{0}' has no argument '{1}'")
USED_TOO_EARLY = Message(
    "'{0}' is used before it is declared", "move its declaration on line {1} above this"
)
SELF_REFERENCE = Message("'{0}' is used in its own declaration")
RECURSION = Message(
    "'{0}' calls itself, and a func cannot", "for a loop, use sum(... for i in ...)"
)
OUT_OF_SCOPE = Message(
    "'{0}' is not known here", "the '{0}' of line {1} lasts only until its block ends"
)
DECLARED_TWICE = Message("'{0}' is declared twice", "it is already {1}, on line {2}")
GIVEN_TWICE = Message("'{0}' is given twice")
RESERVED = Message("'{0}' cannot be a name: in an expression it is a keyword")
ONLY_ONE = Message("a model can have only one {0}", "the first is on line {1}")
DRAW_WITHOUT_PRIME = Message(
    "'{0}' is a state variable, and cannot be drawn again",
    "to draw its next value, write {0}' ~ ...",
)
NOT_A_STATE = Message("'{0}' is {1}, not a state variable")
NOT_A_FUNCTION = Message(
    "'{0}' is {1}, not a function", "to multiply, write '*'; to index, '[...]'"
)
FUNCTION_AS_VALUE = Message("'{0}' is a function, not a value", "call it: {0}(...)")

# What may stand where

NEXT_OUTSIDE_BODY = Message(
    "{0}' has a value only in the body of an action or of nature",
    "for the present value, write {0}",
)
STATE_IN_CONSTANT = Message("{1} cannot depend on the state variable '{0}'")
STATE_IN_DOMAIN_HINT = "give it the widest domain, and keep the states that you want with 'require'"
DISTRIBUTION_AS_VALUE = Message(
    "'{0}' is a distribution, not one of its outcomes",
    "draw from it with '~', as in y ~ {0}(...)",
)
NOT_A_DISTRIBUTION = Message(
    "expected a distribution or a table after '~'",
    "give each outcome its probability, as in {{0: 0.3, 1: 0.7}}; for a sure value, write '='",
)
NEEDS_GRID = Message(
    "'{0}' needs the grid of a state variable",
    "it stands only directly after the '~' of a next value: x' ~ {0}(...)",
)
NEAREST_HINT = (
    "it stands only directly after the '~' of a next value, x' ~ nearest(...), or as the whole "
    "of an argument in a policy, action(a = nearest(...))"
)
NOT_AN_AGGREGATE = Message("'{0}' cannot take 'for'", "only sum, min and max can")
ARGUMENT_COUNT = Message("'{0}' takes {1}, not {2}", "write {3}")
MISSING_ARGUMENT = Message("the action '{0}' needs a value for '{1}'", "write {0}({2})")
LABEL_AS_NUMBER = Message(
    "'{0}' is a label, not a number", "compare it with '==', or look a number up in a table"
)
ELSE_NOT_LAST = Message("'else' must be the last arm of a choose")
ELSE_IN_BRANCH = Message(
    "a branch has no 'else', because its weights have no fixed sum", "for probabilities, use choose"
)
NO_ARMS = Message("this {0} has no arms", "write {0} {{ 0.5: {{ ... }} 0.5: {{ ... }} }}")
ELSE_IN_RATES = Message(
    "rates have no 'else', because they have no fixed sum",
    "until one of the events happens, the state lasts",
)
NO_STATE = Message("the model has no state variable", "declare one: state x in 0..10")
NO_ACTION = Message("the model has no action", "declare one: action wait {{ reward 0 }}")

# Vectors and loops

NOT_A_VECTOR = Message(
    "'{0}' is no vector, and takes no index", "a vector is declared as {0}[1..n] in ..."
)
VECTOR_AS_NUMBER = Message(
    "'{0}' is a vector, not a number", "write one element, {0}[i], or their sum, sum({0})"
)
VECTOR_DRAWN = Message(
    "'{0}' is a vector, and a draw gives one value", "write for i in ... {{ {0}'[i] ~ ... }}"
)
LOCAL_VECTOR = Message(
    "'{0}' takes no index here",
    "to set an element of a state vector, write {0}'[i]; a draw inside a 'for' is new in each "
    "turn, and needs no index",
)
LATE_PRIME = Message("the prime comes before the index", "write {0}'[...]")
TWO_INDICES = Message(
    "a vector has only one index",
    "number the cells in one range, as in {0}[0..rows * columns - 1] and {0}[i * columns + j], "
    "or declare a vector for each row",
)
UNNAMED_INDEX_HINT = "to give each element its own domain, name the index: {0}[{1} in {2}] in ..."
VARYING_LOOP = Message("{1} can depend only on params, and '{0}' does not")
VARYING_LOOP_HINT = "run over the widest domain, and put an 'if' inside"
LET_IN_FUNC = Message(
    "this is not how a func names a value",
    "end each 'let' with ';', and write no braces: func f(x) = let y = 2 * x; y + 1",
)

# Time and constraints

AFTER_RATES = Message(
    "nothing can follow 'rates', which ends a body",
    "move this above 'rates', or into the arm of the event to which it belongs",
)
BEFORE_RATES = Message(
    "{0} cannot come before 'rates'",
    "move it into the arm of an event; the rates must be known when the action is chosen",
)
RATES_TWICE = Message(
    "these rates would follow those on line {0}, and a step has only one event",
    "list all the events in one 'rates'; inside an arm, use 'choose'",
)
SECOND_RATES = Message(
    "a body ends in one 'rates', and there is one on line {0}",
    "list all the events in it; give one that cannot always happen a rate such as r * (x > 0)",
)
ARM_IN_IF = Message(
    "'{0}' holds only arms, and an arm cannot stand in an 'if'",
    "give it a weight that is 0 where it cannot happen, as in r * (x > 0): {{ ... }}",
)
RATES_IN_LOOP = Message(
    "'rates' ends a body, so it cannot be repeated",
    "repeat its arms: rates {{ for i in 1..n {{ rate: {{ ... }} }} }}",
)
MOVE_WITHOUT_RATE = Message(
    "the model has 'rates' on line {0}, so this needs a rate too",
    "in continuous time only an event changes the state: write rates {{ r: {{ ... }} }}",
)
EARNING_AFTER_EVENT = Message(
    "nature runs after each event of the 'rates' on line {0}, so it cannot earn per unit of time",
    "move this into the actions: above 'rates' to earn all the time, or into an event's arm",
)
RATES_AND_DURATION = Message(
    "a model with 'rates' has no 'duration'", "the rates on line {0} say how long each step takes"
)
BRANCH_IN_TIME = Message(
    "a model with {0} cannot 'branch'",
    "for the rates of events, write 'rates'; for probabilities, 'choose'",
)
UNFIT_CRITERION = Message("a model with {1} cannot have the criterion '{0}'", "it can have {2}")
BAD_CONSTRAINT = Message(
    "a constraint is the name of a report, '<=' or '>=', and a bound",
    "write report low = x < 5, and then subject to low <= 0.05; repeat 'subject to' for each bound",
)
BAD_BOUND = Message("a constraint takes '<=' or '>=', not '{0}'")
UNKNOWN_REPORT = Message(
    "unknown report '{0}'",
    "a constraint bounds the mean of a report; declare one: report {0} = ...",
)
INCLUDE_PATH_HINT = "in an included file too, a path starts from the folder of the model"

# Locals that look like statements

LOCAL_STATEMENT = Message(
    "this only names a value, and is no '{0}' statement",
    "write {0} and then its value, as in t ~ ...; {0} t. If a name is all you mean, choose another",
)
LOCAL_STOP = Message("this only names a value, and stops nothing", "write t ~ ...; if t {{ stop }}")

# Params

UNUSED_PARAM = Message("the param '{0}' is never used")
STACK_EXHAUSTED = "the model nests too deeply for Python's stack"
MEMORY_EXHAUSTED = "the model is too large for this machine's memory"
BUILT_IN_FUNCTION = "functions= cannot replace the built-in '{0}'"
NOT_A_PARAM = Message("cannot set '{0}': it is {1}, not a param")
UNKNOWN_PARAM = "{0}: cannot set {1!r}: the model has no such param; {2}"

_STRAY_HINTS = {
    **dict.fromkeys(("&&", "&"), "write 'and'"),
    **dict.fromkeys(("||", "|"), "write 'or'"),
    **dict.fromkeys(("...", "\u2026"), "a range has two dots: 0..10"),
    **dict.fromkeys("\xb2\xb3", "write a power with '^', as in x^2"),
    "!": "write 'not', or '!=' for unequal",
    "?": "write if c then a else b",
    "`": "the prime of a next value is an apostrophe: x'",
    "\\": "a line needs no mark to go on in the next",
    ".": 'look a column or key up with brackets: data["price"]',
}


def stray(source: Source, span: Span) -> ModelError:
    """Word the error for a character that no token can hold."""
    text = source.text[span.start : span.end]
    if text in '"\u201c\u201d\u201e\xab':
        return UNCLOSED_STRING.at(source, span)
    shown = f"'{text}'"
    if not (text.isascii() and text.isprintable()):
        shown = f"the character U+{ord(text):04X} {unicodedata.name(text, '')}".rstrip()
    return STRAY.at(source, span, shown, hint=_STRAY_HINTS.get(text))


def argument_count(
    source: Source, place: Node, name: str, signature: Signature, given: int
) -> ModelError:
    most = len(signature.parameters)
    least = most - signature.optional
    count = f"{most} argument{'' if most == 1 else 's'}" if most else "no arguments"
    if signature.variadic:
        count = f"at least {count}"
    elif signature.optional:
        count = f"{least} {'or' if signature.optional == 1 else 'to'} {most} arguments"
    parameters = ", ".join([*signature.parameters, *["..."] * signature.variadic])
    return ARGUMENT_COUNT.at(source, place, name, count, given, f"{name}({parameters})")


_FOREIGN_FUNCTIONS = {
    "ln": "the natural logarithm is log(x)",
    "log10": "write log(x) / log(10)",
    "log2": "write log(x) / log(2)",
    "pow": "write x^y",
    "mod": "write x % y",
    "int": "use floor, ceil or round",
    "clip": "did you mean 'clamp'?",
    "range": "write a range with two dots: 0..10",
}


def unknown_function(source: Source, call: Identifier, known: Iterable[str]) -> ModelError:
    hint = _FOREIGN_FUNCTIONS.get(call.name) or did_you_mean(call.name, known)
    return UNKNOWN_FUNCTION.at(source, call, call.name, hint=hint)
