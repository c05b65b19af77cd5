import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


def printed_by(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    text = capsys.readouterr().out
    return text, [float(number) for number in re.findall(r"\d+\.\d+", text)]


def test_the_taxicab_has_howard_s_answer(capsys):
    text, numbers = printed_by("taxicab_arrays.py", capsys)
    assert text.count("go to the rank") == 3
    assert numbers == pytest.approx([1588 / 119, 0.9, 121.653471, 135.306276, 122.836903], abs=1e-6)


def test_the_port_earns_what_its_limits_allow(capsys):
    _, (unlimited, small, middling, large) = printed_by("port.py", capsys)
    # A plant of 5 is always full: 5 - 0.1 * 5^2 / 100, in the nine years of ten that have no storm.
    assert small == pytest.approx(0.9 * 4.975, rel=0.03)
    assert small < middling < large < 1.03 * unlimited
