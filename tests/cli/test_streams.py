"""The command as a process: terminals, pipes, encodings, signals, and what it imports."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from dpmodel import Progress
from dpmodel.cli.progress import progress_text

pty = pytest.importorskip("pty")

COMMAND = [sys.executable, "-m", "dpmodel"]
IGNORES_CTRL_C = signal.getsignal(signal.SIGINT) is signal.SIG_IGN
STRANGE = 'model "[bold red]Pêche[/] :smile: \x1b]0;x\x07" state 魚 in 0..1 action a { }'


def finished(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([*COMMAND, *words], check=False, timeout=120, **options)


def read_until(terminal, wanted=None):
    """Read a terminal until `wanted` appears, or else until its process ends."""
    seen = b""
    with suppress(OSError):  # how Linux tells that the other end is closed
        while not (wanted and wanted in seen) and (more := os.read(terminal, 4096)):
            seen += more
    return seen.decode()


def on_terminal(*words):
    ours, theirs = pty.openpty()
    env = {name: text for name, text in os.environ.items() if name != "NO_COLOR"}
    env |= {"TERM": "xterm", "PYTHONUTF8": "1"}
    # A test run in the background ignores Ctrl-C, and would pass that on.
    old = signal.signal(signal.SIGINT, signal.default_int_handler) if IGNORES_CTRL_C else None
    process = subprocess.Popen([*COMMAND, *words], stdout=theirs, stderr=theirs, env=env)
    if old is not None:
        signal.signal(signal.SIGINT, old)
    os.close(theirs)
    return process, open(ours, "rb")


def test_a_terminal_gets_colour_but_no_user_s_markup():
    Path("strange.dpm").write_text(STRANGE, encoding="utf-8")
    process, terminal = on_terminal("solve", "strange.dpm")
    with process, terminal:
        shown = read_until(terminal.fileno())
    assert process.returncode == 0
    assert "\x1b[1m[bold red]Pêche[/] :smile: " in shown
    assert not re.search("\x07|\x1b[^[]", shown)


def test_progress_shows_and_ctrl_c_ends_cleanly():
    process, terminal = on_terminal("simulate", "machine.dpm", "--steps", "1e12")
    with process, terminal:
        try:
            assert "\rsimulating [" in read_until(terminal.fileno(), b"simulating [")
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == 130
        finally:
            process.kill()
        assert read_until(terminal.fileno()).endswith(" \rdpmodel: interrupted\r\n")


def test_ctrl_c_while_numpy_loads():
    program = """
import runpy, sys

def interrupt(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        raise KeyboardInterrupt

sys.addaudithook(interrupt)
runpy.run_module("dpmodel", run_name="__main__")
"""
    process = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (130, "dpmodel: interrupted\n")


def test_progress_text():
    assert progress_text(Progress("solving", 0), 0.3) == "solving (0 s)"
    assert progress_text(Progress("solving", 1200), 3) == "solving 1,200 (3 s)"
    assert progress_text(Progress("x", 1, 4), 9) == "x [#####---------------] 1 of 4 (9 s)"


@pytest.mark.parametrize("words", [["solve", "machine.dpm", "--format", "json"], ["--help"]])
def test_a_closed_pipe_is_no_error(words):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        process = finished(*words, stdout=pipe)
    assert (process.returncode, process.stderr) == (0, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk():
    with open("/dev/full", "wb") as full:
        process = finished("solve", "machine.dpm", stdout=full)
    assert process.returncode == 1
    assert re.fullmatch(rb"dpmodel: error: cannot write to standard output: .*\n", process.stderr)


def test_an_ascii_console():
    Path("strange.dpm").write_text(STRANGE, encoding="utf-8")
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"P\xeache" in finished("solve", "strange.dpm", env=env).stdout
    data = finished("solve", "strange.dpm", "--format", "csv", env=env).stdout
    assert data.decode("utf-8").startswith("魚,action")


def test_a_plain_solve_imports_nothing_heavy():
    program = "import sys, dpmodel.cli as c; c.main(['solve', 'machine.dpm']); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "6.8" in out
    heavy = {"rich", "matplotlib", "pandas", "flint", "distributed", "scipy.special", "sqlite3"}
    assert heavy & set(out.split()) == set()
