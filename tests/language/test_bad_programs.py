"""Each case in `bad/*.txt` is `=== name`, a program, `---`, and the message that it must get."""

import re
from pathlib import Path

import pytest

from dpmodel import ModelError, parse
from dpmodel.language import messages

CASES = {
    f"{path.stem}: {name}": (program, message.rstrip("\n"))
    for path in sorted(Path(__file__).with_name("bad").glob("*.txt"))
    for name, program, message in re.findall(
        r"^=== (.*?)\n(.*?)^---\n(.*?)(?=^===|\Z)", path.read_text("utf-8"), re.M | re.S
    )
}
# These need a param's value, a warning or a huge text, and are tested where those are.
TESTED_ELSEWHERE = {
    *("NOT_A_VALUE", "NOT_A_KEY", "DUPLICATE_KEY", "NO_FINITE_VALUE", "NOT_A_PARAM"),
    *("UNUSED_PARAM", "TOO_LONG", "LOCAL_STATEMENT", "LOCAL_STOP"),
}


@pytest.mark.parametrize("name", CASES)
def test_a_bad_program_gets_its_message(name):
    program, message = CASES[name]
    with pytest.raises(ModelError) as caught:
        parse(program, filename="bad.dpm").compile()
    assert str(caught.value) == message
    assert message.startswith(f"bad.dpm:{caught.value.line}:{caught.value.column}: error: ")


def test_the_corpus_holds_every_message_of_the_parser_and_checker():
    shown = "\n".join(message for _, message in CASES.values())
    missing = {
        name
        for name, message in vars(messages).items()
        if isinstance(message, messages.Message)
        and not re.search(".+".join(map(re.escape, re.split(r"\{.*?\}", message.text))), shown)
    }
    assert missing == TESTED_ELSEWHERE


def message_for(text):
    with pytest.raises(ModelError) as caught:
        parse(text)
    return str(caught.value).split("\n")


def test_the_caret_allows_for_tabs_and_wide_characters():
    _, line, caret = message_for("param\t在庫 = 未知")
    assert line == "    1 | param 在庫 = 未知"
    assert caret == "      |              ^^^^"


def test_only_the_faulty_part_of_a_long_line_is_shown():
    _, line, caret = message_for("param p = [" + "1, " * 5000 + "oops" + ", 1" * 5000 + "]")
    assert len(line) < 150
    assert line.index("oops") == caret.index("^^^^")


def test_a_model_cannot_send_escape_codes_to_the_terminal():
    assert "\x1b" not in "".join(message_for('param p = "\x1b[2J" + oops # \x1b]0;title\x07'))
