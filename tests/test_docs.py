"""Run every sample in the README and the docs, each page in a scratch folder with `examples/`.

dpm             a whole model, which must compile; a first line `# name.dpm` also saves it
dpm error       a model that is saved likewise, and need not compile
csv name.csv    a table that is saved under that name
pycon, python   a doctest or a program, with one namespace for the page
console         `$ dpmodel ...`, `$ cat FILE` or `$ head -N FILE`, each followed by its output
sh, text        not run
"""

import contextlib
import doctest
import io
import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path
from textwrap import dedent

import pytest

import dpmodel
from dpmodel import cli

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```([^\n`]*)\n(.*?)^\1```[ \t]*$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Sample:
    page: str
    line: int
    kind: str
    detail: str
    text: str

    @property
    def place(self):
        return f"{self.page}:{self.line}"


def samples(page, text):
    for fence in FENCE.finditer(text):
        kind, _, detail = fence[2].strip().partition(" ")
        line = text.count("\n", 0, fence.start()) + 1
        yield Sample(page, line, kind, detail.strip(), dedent(fence[3]))


def run_model(sample, _):
    if name := re.match(r"# (\S+\.dpm)\n", sample.text):
        Path(name[1]).write_text(sample.text, encoding="utf-8")
    if sample.detail != "error":
        try:
            dpmodel.parse(sample.text, base_dir=Path.cwd()).compile()
        except dpmodel.ModelError as error:
            pytest.fail(f"{sample.place}: {error}", pytrace=False)


def save_table(sample, _):
    if sample.detail:
        Path(sample.detail).write_text(sample.text, encoding="utf-8")


def run_program(sample, namespace):
    exec(compile("\n" * sample.line + sample.text, sample.page, "exec"), namespace)


def run_doctest(sample, namespace):
    test = doctest.DocTestParser().get_doctest(sample.text, {}, "sample", sample.page, sample.line)
    assert test.examples, f"{sample.place}: no line starts with >>>"
    test.globs = namespace
    report = io.StringIO()
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    if runner.run(test, out=report.write, clear_globs=False).failed:
        pytest.fail(report.getvalue(), pytrace=False)


def run_console(sample, _):
    before, *commands = re.split(r"^\$ ((?:.*\\\n)*.*)\n", sample.text, flags=re.MULTILINE)
    assert commands and not before, f"{sample.place}: a console sample starts with '$ '"
    for command, wanted in zip(commands[::2], commands[1::2], strict=True):
        status, printed = run_command(shlex.split(command.replace("\\\n", " "), comments=True))
        if not matches(wanted, printed) or (status != 0) != ("error:" in wanted):
            problem = f"$ {command}\nended with {status}, and printed\n{printed}\nnot\n{wanted}"
            pytest.fail(f"{sample.place}:\n{problem}", pytrace=False)


def run_command(words):
    """Return the exit status, and both streams as a terminal would interleave them."""
    program = Path(words[0]).name
    if program in ("cat", "head"):
        lines = Path(words[-1]).read_text(encoding="utf-8-sig").splitlines(keepends=True)
        return 0, "".join(lines if program == "cat" else lines[: -int(words[1])])
    assert program == "dpmodel", f"cannot run {words[0]}: put it in an 'sh' fence"
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        return cli.main(words[1:]), printed.getvalue()


def matches(wanted, printed):
    """Compare outputs, but for the spaces that end a line. `...` matches anything."""
    wanted, printed = (re.sub(r"[ \t]+$", "", s, flags=re.M).strip("\n") for s in (wanted, printed))
    return doctest.OutputChecker().check_output(wanted + "\n", printed + "\n", doctest.ELLIPSIS)


RUNNERS = {
    "dpm": run_model,
    "csv": save_table,
    "python": run_program,
    "pycon": run_doctest,
    "console": run_console,
}


def run_page(page, text):
    namespace = {"__name__": "docs"}
    for sample in samples(page, text):
        if sample.kind not in ("sh", "text"):
            assert sample.kind in RUNNERS, f"{sample.place}: no rule for a '{sample.kind}' fence"
            RUNNERS[sample.kind](sample, namespace)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples(page, scratch):
    run_page(page.name, page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_tutorial_quotes_its_model():
    model = (ROOT / "examples" / "aquaculture.dpm").read_text(encoding="utf-8")
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    quoted = [sample.text in model for sample in samples("", page) if sample.kind == "text"]
    assert quoted and all(quoted)


@pytest.mark.parametrize(
    "text",
    [
        "```pycon\n>>> 1 + 1\n3\n```\n",
        "```dpm\nstate x in\n```\n",
        "```console\n$ dpmodel --version\nsomething else\n```\n",
        "```console\n$ dpmodel solve missing.dpm\n...\n```\n",
        "```pyton\nprint()\n```\n",
    ],
)
def test_a_wrong_sample_fails(text, scratch):
    with pytest.raises((AssertionError, pytest.fail.Exception)):
        run_page("page.md", text)
