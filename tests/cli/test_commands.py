"""What each command gives. The figures are worked out in `small_models`."""

import csv
import io
import json
import re
from fractions import Fraction
from importlib.metadata import version
from pathlib import Path

import pytest
from small_models import EXAMPLES, MACHINE

COMMANDS = ["solve", "check", "explain", "evaluate", "simulate", "sweep", "export", "examples"]


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_solve_as_a_table(run):
    _, out, err = run("solve machine.dpm")
    assert "Long-run reward per period (gain): 6.8\n" in out
    assert re.search(r"worn +mend +1 +20.0%", out)
    assert re.search(r"uptime +0.8", out)
    assert out.isascii() and "\x1b" not in out
    assert err == ""


def test_solve_as_json(run):
    whole = json.loads(run("solve machine.dpm --format json").out)
    assert (whole["title"], whole["criterion"], whole["order"]) == ("Machine", "blackwell", "inf")
    assert whole["states"][1] == {
        "state": {"shape": "worn"},
        "action": "mend",
        "arguments": {},
        "gain": pytest.approx(6.8),
        "bias": pytest.approx(-10.24),
    }
    assert whole["summary"]["reports"] == pytest.approx({"uptime": 0.8, "mendings": 0.2})
    assert whole["summary"]["classes"][0]["chance"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("flags", "field", "wanted"),
    [
        ("--criterion average", "gain", 6.8),
        ("--order -1 --threads 1", "gain", 6.8),
        ("--minimize", "gain", 2),
        ("--maximize --reachable", "gain", 6.8),
        ("--criterion total", "value", "inf"),
        ("--discount 0.5", "value", 16.8),
        ("--horizon 2", "value", 18),
        ("--horizon 2 --discount 0.5", "value", 14),
        ("--set fee=1", "gain", 7.8),
        ("--set fee=1 --set wear=1/9", "gain", 8.9),
        ("--set fee=1 wear=1/9", "gain", 8.9),
    ],
)
def test_criteria_and_params(run, flags, field, wanted):
    state = json.loads(run(f"solve --format json {flags} machine.dpm").out)["states"][0]
    assert state[field] == pytest.approx(wanted)


def test_maximize_overrides_the_model(run):
    Path("costs.dpm").write_text(MACHINE + "minimize average")
    assert "(gain): 2\n" in run("solve costs.dpm").out
    assert "(gain): 6.8\n" in run("solve costs.dpm --maximize").out


def test_exact(run):
    out = run("solve taxicab.dpm --exact").out
    assert "(gain): 1588/119 = 13.34453782\n" in out
    assert "rational arithmetic" in out
    gains = [row["exact.gain"] for row in rows(run("solve taxicab.dpm --exact --format csv").out)]
    assert set(map(Fraction, gains)) == {Fraction(1588, 119)}


def test_a_limit_is_told(run):
    run("examples two_loops --copy .")
    _, out, err = run("solve two_loops.dpm --max-order -1 --max-iterations 9")
    assert "STOPPED EARLY, optimal only through order -1" in out
    assert err.startswith("dpmodel: warning: ")


def test_stats(run):
    assert re.search(r"\n  recurrent .* 1 +2 +2\n", run("solve machine.dpm --stats").out)
    _, out, err = run("solve machine.dpm --stats --format csv")
    assert len(rows(out)) == 2
    assert "policies tried" in err


@pytest.mark.parametrize("form", ["table", "json", "csv"])
@pytest.mark.parametrize(
    "line",
    [
        "solve machine.dpm",
        "check machine.dpm",
        "explain machine.dpm --state shape=worn",
        "evaluate machine.dpm --policy never",
        "simulate machine.dpm --seed 1 --steps 20",
    ],
)
def test_a_file_gets_what_would_be_printed(run, line, form):
    printed = run(f"{line} --format {form}").out
    name = f"result.{form}"
    assert run(f"{line} -o {name}").out == ""
    written = Path(name).read_text()
    if form == "json":
        printed, written = (json.loads(text) | {"stats": None} for text in (printed, written))
    assert written == printed


def test_check(run):
    assert "No errors: 2 states, 3 state-action pairs" in run("check machine.dpm").out
    Path("idle.dpm").write_text(MACHINE + "param spare = 1")
    _, out, err = run("check idle.dpm --format json")
    assert re.match(r"idle.dpm:\d+:\d+: warning: .*spare", err)
    assert len(json.loads(out)["warnings"]) == 1


def test_check_finds_a_faulty_policy(run):
    Path("faulty.dpm").write_text(MACHINE + "policy always { mend }")
    assert run("check faulty.dpm", status=1).err.count("^^^^\n") == 1


@pytest.mark.parametrize("state", ["x=1,y=0.5", "x=1 y=1/2", "x=1 --state y=0.5", "2"])
def test_ways_to_name_a_state(run, state):
    Path("two.dpm").write_text("state x in 0..1 state y in {0.5, 1} action a { }")
    whole = json.loads(run(f"explain two.dpm --format json --state {state}").out)
    assert whole["state"] == {"x": 1, "y": 0.5}


def test_explain(run):
    chosen, other = rows(run("explain machine.dpm --state shape=worn --format csv").out)
    assert (chosen["action"], chosen["order"]) == ("mend", "")
    assert (other["action"], other["order"]) == ("run", "0")
    assert float(other["loss"]) == pytest.approx(4.8)
    assert "And 1 more" in run("explain machine.dpm --state shape=worn --top 1").out


@pytest.mark.parametrize("flags", ["", "--horizon 9", "--exact"])
def test_evaluate_reads_what_solve_writes(run, flags):
    run(f"solve machine.dpm {flags} -o best.csv")
    out = run(f"evaluate machine.dpm {flags.replace('--exact', '')} --policy best.csv").out
    assert "best.csv has the optimal" in out


def test_evaluate_reads_what_it_writes_itself(run):
    run("evaluate machine.dpm --policy never -o never.csv")
    whole = json.loads(run("evaluate machine.dpm --policy never.csv --format json").out)
    assert whole["comparison"]["loss"] == pytest.approx(4.8)
    assert whole["comparison"]["worst"][0]["state"] == {"shape": "worn"}


@pytest.mark.parametrize(
    ("flags", "field", "wanted"),
    [
        ("", "reward", 6.8),
        ("--policy never --start shape=worn", "reward", 2),
        ("--policy never --discount 0.5", "total", 16.8),
    ],
)
def test_simulate(run, flags, field, wanted):
    line = f"simulate machine.dpm --steps 200 --runs 2e2 --seed 7 --confidence 0.999 {flags}"
    found = json.loads(run(f"{line} --format json").out)[field]
    assert found["low"] <= wanted <= found["high"] < found["low"] + 2
    assert f"{found['mean']:.6g}" in run(line).out


def test_sweep(run):
    _, out, err = run("sweep machine.dpm --vary fee=6:46:20 wear=0.25,2 --jobs 1")
    assert re.search(r"\n  6 +0.25 +6.8 ", out)
    assert re.search(r"\n  26 +0.25 +2.8 .* the same\n", out)
    assert re.search(r"\n  46 +0.25 +2 .* changed in 1 state\n", out)
    assert re.search(r"\n  6 +2 +failed: ", out)
    assert "3 of 6 points failed" in err
    assert "every point" in run("sweep machine.dpm --vary wear=2 --jobs 1", status=1).err


def test_a_sweep_s_file_has_the_format_asked_for(run):
    run("sweep machine.dpm --vary fee=6 --jobs 1 -o one")
    assert float(rows(Path("one").read_text())[0]["gain"]) == pytest.approx(6.8)
    run("sweep machine.dpm --vary fee=6 --jobs 1 -o one --format json")
    assert json.loads(Path("one").read_text())["points"][0]["gain"] == pytest.approx(6.8)


@pytest.mark.parametrize("target", ["m.npz", "m.drn", "m.tra", "m.tra --dialect storm"])
def test_what_is_exported_solves_alike(run, target):
    run(f"export taxicab.dpm -o {target}")
    name = target.split()[0]
    assert f"(gain): {1588 / 119:.10g}\n" in run(f"solve {name}").out
    assert "3 states, 8 state-action pairs" in run(f"check {name}").out
    assert "beats" in run(f"explain {name} --state 1").out


def test_plot(run):
    out = run("solve machine.dpm --plot m.svg --at shape=worn").out
    assert "6.8" in out
    assert "<svg" in Path("m.svg").read_text()


def test_examples(run):
    fishery = (EXAMPLES / "fishery.dpm").read_text()
    assert re.search(r"fishery.dpm +Fishery with uncertain growth", run("examples").out)
    assert run("examples fishery").out == fishery
    assert "did you mean 'fishery'" in run("examples fishry", status=1).err
    run("examples fishery --copy one")
    assert [path.name for path in Path("one").iterdir()] == ["fishery.dpm"]
    run("examples --copy one")
    assert {p.name for p in Path("one").glob("*.dpm")} == {p.name for p in EXAMPLES.glob("*.dpm")}
    Path("one/fishery.dpm").write_text("mine")
    assert "differs" in run("examples --copy one", status=1).err
    assert Path("one/fishery.dpm").read_text() == "mine"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_that_parse(run, command):
    from dpmodel.cli.arguments import parse_arguments

    assert command in run("--help").out
    lines = re.findall(rf"^  dpmodel ({command} .*)", run(f"{command} --help").out, re.MULTILINE)
    assert lines
    for line in lines:
        assert parse_arguments(line.split()).run.__name__ == f"run_{command}"


def test_version(run):
    assert run("--version").out == f"dpmodel {version('dpmodel')}\n"
