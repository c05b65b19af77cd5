import shlex
from pathlib import Path
from typing import NamedTuple

import pytest
from small_models import MACHINE, TAXICAB

from dpmodel.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Work in a scratch folder that holds two models."""
    monkeypatch.chdir(tmp_path)
    Path("machine.dpm").write_text(MACHINE)
    Path("taxicab.dpm").write_text(TAXICAB)


@pytest.fixture
def run(capsys):
    """Run a command line in this process, and check how it ends."""

    def run(line, status=0):
        outcome = Outcome(main(shlex.split(line)), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        assert "a fault in dpmodel" not in outcome.err
        return outcome

    return run
