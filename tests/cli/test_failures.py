"""However a command ends, the user gets a sentence and the right exit status."""

import sys
from pathlib import Path

import pytest

import dpmodel
from dpmodel.cli import main


@pytest.fixture
def solve_raises(monkeypatch):
    def arrange(error):
        def solve(*_, **__):
            raise error

        monkeypatch.setattr(dpmodel, "solve", solve)

    return arrange


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "a command is needed"),
        ("--fast", "unrecognized arguments: --fast"),
        ("salve machine.dpm", "invalid choice"),
        ("solve", "MODEL"),
        ("solve machine.dpm --min", "unrecognized arguments: --min"),
        ("solve machine.dpm --set fee", "as in K=50"),
        ("solve machine.dpm --set fee=[1", "is not a number"),
        ("solve machine.dpm --set fee=1 --set fee=2", "gives fee twice"),
        ("solve machine.dpm --criterion best", "choose blackwell"),
        ("solve machine.dpm --criterion discounted", "--discount B"),
        ("solve machine.dpm --criterion bias --order 1", "not allowed with"),
        ("solve machine.dpm --order 1 --discount 0.5", "cannot go with"),
        ("solve machine.dpm --minimize --maximize", "not allowed with"),
        ("solve machine.dpm --discount 1", "'total'"),
        ("solve machine.dpm --discount nan", "from 0 to 1"),
        ("solve machine.dpm --horizon 2.5", "whole number"),
        ("solve machine.dpm --order inf", "whole number"),
        ("solve machine.dpm --threads 0", "at least 1"),
        ("solve machine.dpm --plot m.txt", ".png"),
        ("solve machine.dpm --at shape=worn", "needs --plot"),
        ("solve machine.dpm -o ./machine.dpm", "would overwrite the model"),
        ("evaluate machine.dpm --policy p.csv -o p.csv", "would overwrite the policy"),
        ("evaluate machine.dpm", "--policy"),
        ("explain machine.dpm --state 1 --state shape=worn", "NAME=VALUE"),
        ("simulate machine.dpm --confidence 95", "between 0 and 1"),
        ("sweep machine.dpm --vary fee=1:2:0", "never gets"),
        ("sweep machine.dpm", "--vary"),
        ("export machine.dpm -o m.xls", ".npz"),
        ("export machine.dpm -o m.drn --dialect storm", ".tra files only"),
    ],
)
def test_a_bad_call(run, line, words):
    _, out, err = run(line, status=2)
    assert words in err
    assert out == ""


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve missing.dpm", "missing.dpm"),
        ("check .", ".dpm"),
        ("solve machine.dpm --set fees=1", "fee"),
        ("solve machine.dpm --set wear=2", "machine.dpm:8:"),
        ("check machine.dpm --reward time", "no reward models"),
        ("explain machine.dpm --state shape=new", "sound, worn"),
        ("explain machine.dpm --state 2", "no state 2"),
        ("evaluate machine.dpm --policy nevr", "it has never"),
        ("evaluate machine.dpm --policy missing.csv", "missing.csv"),
        ("solve machine.dpm -o nowhere/m.csv", "cannot write nowhere/m.csv"),
        ("solve machine.dpm --plot nowhere/m.png", "cannot write nowhere/m.png"),
        ("solve machine.dpm --plot m.png --at size=1", "no state variable"),
        ("solve machine.dpm -o .", "it is a folder"),
    ],
)
def test_bad_data_is_found_before_solving(run, solve_raises, line, words):
    solve_raises(AssertionError("the long work began"))
    _, out, err = run(line, status=1)
    assert words in err
    assert err.count("error:") == 1
    assert out == ""


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (KeyboardInterrupt(), 130, "dpmodel: interrupted\n"),
        (MemoryError(), 1, "dpmodel: error: out of memory"),
        (dpmodel.SolveError("too \x1b[2Jlarge"), 1, "dpmodel: error: too \ufffd[2Jlarge\n"),
    ],
)
def test_a_failure_leaves_the_old_file(run, solve_raises, error, status, words):
    solve_raises(error)
    Path("old.csv").write_text("old")
    assert run("solve machine.dpm -o old.csv", status=status).err.startswith(words)
    assert Path("old.csv").read_text() == "old"
    assert len(list(Path().iterdir())) == 3


def test_our_own_fault_shows_no_traceback_unless_asked(solve_raises, capsys, monkeypatch):
    solve_raises(KeyError("oops"))
    assert main(["solve", "machine.dpm"]) == 1
    assert capsys.readouterr().err.count("\n") == 1
    monkeypatch.setenv("DPMODEL_TRACEBACK", "1")
    with pytest.raises(KeyError):
        main(["solve", "machine.dpm"])


@pytest.mark.parametrize(
    ("module", "flags", "extra"),
    [("matplotlib", "--plot m.png", "plot"), ("flint", "--exact", "exact")],
)
def test_a_missing_extra(run, monkeypatch, module, flags, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"[{extra}]" in run(f"solve machine.dpm {flags}", status=1).err


def test_an_interrupted_sweep_says_how_to_go_on(run, monkeypatch):
    def sweep(*_, output, **__):
        Path(f"{output}.resume").touch()
        raise KeyboardInterrupt

    monkeypatch.setattr(dpmodel, "sweep", sweep)
    assert "again to resume" in run("sweep machine.dpm --vary fee=1,2 -o s.csv", status=130).err


def test_a_failed_picture_loses_no_result(run, monkeypatch):
    def plot(*_):
        raise MemoryError

    monkeypatch.setattr(dpmodel, "plot", plot)
    assert "(gain): 6.8" in run("solve machine.dpm --plot m.png", status=1).out
