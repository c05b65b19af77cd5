import dataclasses
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from importlib.resources import files

import lark
import pytest

from dpmodel import Limits, ModelError, parse, syntax
from dpmodel.language import parse_value, read_model, tables
from dpmodel.language.builder import BUILDER
from dpmodel.language.grammar import grammar_text, load_grammar

EXAMPLES = sorted(
    (path for path in (files("dpmodel") / "examples").iterdir() if path.name.endswith(".dpm")),
    key=lambda path: path.name,
)
MODEL = """model "Caf\xe9"
param r = -1e-3  # a comment
state x in -2..2
action a when x <= 1 or x != 0 {
  reward r * x - 1 / 2
  x' = x' - x
}
"""


def expression(text):
    head = "param a = 1; param b = 2; param c = 3; state x in 0..1; action go { }"
    return parse(f"{head} param value = {text}").tree.declarations[-1].value


@pytest.mark.parametrize(
    ("text", "bracketed"),
    [
        ("-a^2", "-(a^2)"),
        ("a^b**c", "a^(b^c)"),
        ("a^-b * c", "(a^(-b)) * c"),
        ("a + b * c", "a + (b * c)"),
        ("-a // b", "(-a) // b"),
        ("not a < b and c or a", "((not (a < b)) and c) or a"),
        ("a + if b then c else a * 2 + 1", "a + (if b then c else ((a * 2) + 1))"),
        ("if a then b else c < a or b", "if a then b else ((c < a) or b)"),
        ("a not in 0..b + 1 and c", "(not (a in 0..(b + 1))) and c"),
        ("[a, b][0]^2", "([a, b][0])^2"),
    ],
)
def test_precedence(text, bracketed):
    assert expression(text) == expression(bracketed)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("12", 12),
        ("1_000", 1000),
        ("0.1", Fraction(1, 10)),
        (".5e1", 5),
        ("2.", 2),
        ("1E-2", Fraction(1, 100)),
    ],
)
def test_numbers_keep_their_exact_value(text, value):
    number = expression(text)
    assert number.fraction == value
    assert number.value == float(value)


@pytest.mark.parametrize(
    "word", sorted(set(load_grammar().keywords) - {"if", "not", "true", "false"})
)
def test_a_keyword_is_a_name_where_it_could_not_be_a_keyword(word):
    models = [
        f"state {word} in 0..3 initial {word} = 1 action a {{ reward 1 {word}' = 3 - {word} }}",
        f"state x in 0..3 action a {{ reward x in 0..1 {word} ~ bernoulli(1) reward {word} }}",
        f"param {word} = 2 state x in 0..{word} step {word} action {word} {{ let y = {word} }}",
        f"state x in 0..1 action {word}({word} in 0..1) {{ }} policy p {{ {word}({word} = 1) }}",
    ]
    for text in models:
        tree = parse(text).tree
        names = [node.name for node in tree.walk() if hasattr(node, "name")]
        assert names.count(word) >= 2


@pytest.mark.parametrize("name", ["gr\xf6\xdfe", "запас", "在庫", "स्टॉक", "می\u200cشود", "β_1"])
def test_names_in_any_script(name):
    tree = parse(f"state {name} in 0..1 action a {{ {name}' = 1 - {name} }}").tree
    assert tree.declarations[0].identifier.name == name


def test_an_accent_is_the_same_whether_or_not_it_is_composed():
    assert parse("state caf\xe9 in 0..1 action a { reward cafe\u0301 }").warnings == ()


@pytest.mark.parametrize(
    "changes",
    [
        {"\n": "\r\n"},
        {"\n": "\r"},
        {"\n": "\u2028"},
        {" ": "\xa0"},
        {"model": "\ufeffmodel"},
        {'"C': "\u201cC", '\xe9"': "\xe9\u201d", "'": "\u2019"},
        {'"C': "\u201eC", '\xe9"': "\xe9\u201c", "'": "\u2032"},
        {"-": "\u2212"},
        {"-": "\u2013"},
        {"<=": "\u2264", "!=": "\u2260", "*": "\xd7", "/": "\xf7"},
        {"  # a comment": "", "\n": " "},
        {"1 / 2": "1 / 2;", "}": "};"},
    ],
)
def test_a_word_processor_changes_nothing(changes):
    text = MODEL
    for old, new in changes.items():
        text = text.replace(old, new)
    assert parse(text).tree == parse(MODEL).tree


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_is_read_in_any_encoding(encoding, tmp_path):
    (tmp_path / "m.dpm").write_bytes(MODEL.replace("'", "\u2019").encode(encoding))
    assert read_model(tmp_path / "m.dpm").tree == parse(MODEL).tree


def test_a_title_keeps_its_own_punctuation():
    title = "The \u201cbest\u201d \u2013 it\u2019s #1"
    assert parse(MODEL.replace("Caf\xe9", title)).title == title


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_each_node_knows_its_place(path):
    model = parse(path.read_text(encoding="utf-8"))
    lines = model.text.split("\n")
    for node in model.tree.walk():
        start, end, line, column = node.span
        assert lines[line - 1][column - 1] == model.text[start]
        assert all(start <= child.span.start < child.span.end <= end for child in node.children())
        if isinstance(node, syntax.Name | syntax.Identifier):
            assert model.text[start:end].strip("()") == node.name


def test_the_grammar_stands_alone_as_lalr():
    parser = lark.Lark(grammar_text(), parser="lalr", start="program")
    for path in EXAMPLES:
        text = path.read_text(encoding="utf-8")
        rules = [child for child in parser.parse(text).children if isinstance(child, lark.Tree)]
        assert len(rules) == len(parse(text).tree.declarations)


def test_saved_tables_serve_only_the_version_of_lark_that_saved_them(monkeypatch):
    saved = tables.save_parser(grammar_text())
    fresh = tables.make_parser(grammar_text(), BUILDER)
    text = "state x in 0..1 action a { reward 2 * x }"
    for parser in (tables.load_parser(saved), fresh):
        assert parser.parse(text, start="program") == parse(text).tree
    monkeypatch.setattr(lark, "__version__", "0.1")
    assert tables.load_parser(saved) is None


def test_the_tree_is_immutable():
    tree = parse(MODEL).tree
    with pytest.raises(dataclasses.FrozenInstanceError):
        tree.declarations[0].text = "other"
    assert hash(tree) == hash(parse(MODEL).tree)


def test_the_deepest_tree_pickles_compares_and_prints():
    depth = Limits().nesting - 1
    value = expression("[" * depth + "1" + "]" * depth)
    copy = pickle.loads(pickle.dumps(value))
    assert copy == value
    assert copy.span == value.span
    assert repr(value).count("List(") == depth


def test_long_rows_stay_flat():
    n = 3000
    assert len(expression(" + ".join(["a"] * n)).operands) == n
    assert len(expression("if a then b else " * n + "c").cases) == n
    assert len(expression("[" + "0.5, " * n + "]").items) == n
    tree = parse("state x in 0..1 action a {" + "if x { } else # or\n" * n + "{ stop } }").tree
    assert len(tree.declarations[1].body[0].cases) == n


def test_threads_do_not_disturb_each_other():
    def outcome(k):
        try:
            return parse("\n" * k + MODEL.replace("1 / 2", str(k) if k % 3 else "1 = 2")).tree
        except ModelError as error:
            return error.line

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            together = list(pool.map(outcome, range(90)))
    finally:
        sys.setswitchinterval(interval)
    assert together == [outcome(k) for k in range(90)]
    assert together[3] == 3 + 5


def test_lark_is_loaded_only_to_parse(tmp_path):
    code = "import sys, dpmodel; sys.exit('lark' in sys.modules or 'pygments' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("50", 50),
        (" \u22120.25 ", -0.25),
        ("1e6", 1e6),
        ("10^6", 10**6),
        ("1/3", Fraction(1, 3)),
        ("6/3", 2),
        ("1 - 0.5", 0.5),
        ("true", True),
        ("dry", "dry"),
        ("step", "step"),
        ('"b.csv"', "b.csv"),
        ("[1, [2.5, wet]]", [1, [2.5, "wet"]]),
        ("{dry: 0.2, -1: {1, 2}}", {"dry": 0.2, -1: [1, 2]}),
    ],
)
def test_the_value_of_a_param(text, value):
    assert parse_value(text) == value
    assert type(parse_value(text)) is type(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a value"),
        ("1,5", "decimal point"),
        ("b.csv", "has no meaning"),
        ("K + 1", "no plain value"),
        ("1/0", "division by zero"),
        ("9^9^9^9", "too large"),
        ("(-8)^0.5", "no real number"),
        ("{a: 1, a: 2}", "the key a is given twice"),
        ("{[1]: 2}", "a key must be"),
    ],
)
def test_a_bad_value_of_a_param(text, message):
    with pytest.raises(ModelError, match=message):
        parse_value(text)
