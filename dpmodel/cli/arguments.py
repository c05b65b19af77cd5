"""The commands and their flags."""

import argparse
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

from dpmodel.analysis import comparison, explanation
from dpmodel.analysis.page import Line
from dpmodel.cli import commands, values
from dpmodel.cli.examples import run_examples
from dpmodel.cli.output import show_page, tell
from dpmodel.cli.progress import ProgressLine
from dpmodel.cli.settings import settle
from dpmodel.errors import ModelError
from dpmodel.objective import PLAIN_CRITERIA

_REPEATED = ("--set", "--vary", "--state", "--start", "--at")
_ASSIGNMENT = re.compile(r"\w+\s*=")
_FIRST_STEPS = """examples:
  dpmodel examples --copy examples
  dpmodel solve examples/fishery.dpm

'dpmodel COMMAND --help' lists a command's flags. The exit status is 0, 1 for a bad model or
bad data, 2 for a bad call, and 130 after Ctrl-C."""


class _Command(NamedTuple):
    purpose: str
    add_flags: Callable[[ArgumentParser], None]
    run: Callable[[Namespace, ProgressLine], None]
    examples: list[str]


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # With abbreviations, every new flag could break someone's script.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        tell(f"{self.prog}: error: {message}\nTry '{self.prog} --help'.")
        self.exit(2)


class _Version(argparse.Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version  # slow to import

        show_page([Line(f"dpmodel {version('dpmodel')}")], None)
        parser.exit()


def parse_arguments(argv: Sequence[str]) -> Namespace:
    """Return the arguments, whose `run` is their command. A bad call exits with status 2."""
    parser = build_parser()
    arguments, unknown = parser.parse_known_args(list(_repeat_flags(argv)))
    if unknown:
        arguments.parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if arguments.parser is parser:
        tell(parser.format_help())
        parser.error("a command is needed")
    try:
        settle(arguments)
    except ModelError as error:
        arguments.parser.error(str(error))
    return arguments


def _repeat_flags(argv: Sequence[str]) -> Iterator[str]:
    """Read `--set a=1 b=2` as `--set a=1 --set b=2`, and still let MODEL come after them."""
    flag, previous = None, None
    for word in argv:
        if previous in _REPEATED:
            flag = previous
        elif flag and _ASSIGNMENT.match(word) and not word.endswith(values.MODEL_EXTENSIONS):
            yield flag
        else:
            flag = None
        previous = word
        yield word


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="dpmodel",
        description="Find the best long-run policy for a decision model, and see why it is best.",
        epilog=_FIRST_STEPS,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    parser.set_defaults(parser=parser)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, (purpose, add_flags, run, examples) in _COMMANDS.items():
        command = subparsers.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog="examples:" + "".join(f"\n  dpmodel {name} {words}" for words in examples),
        )
        command.set_defaults(parser=command, run=run)
        add_flags(command)
    return parser


def _model_flags(command: ArgumentParser, compiled: bool = True) -> None:
    command.add_argument(
        "model", metavar="MODEL", help="a .dpm file" + ", or a .npz, .drn or .tra file" * compiled
    )
    add = command.add_argument_group("the model").add_argument
    add("--set", **_several(values.setting), help="replace a param; may be repeated")
    add("--reachable", action="store_true", help="keep only what the initial state can reach")
    if compiled:
        add("--reward", metavar="NAME", help="choose a reward model of a .drn or .tra file")


def _solver_flags(command: ArgumentParser, threads: bool = True) -> None:
    group = command.add_argument_group("the criterion (by default the model's, else blackwell)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--criterion", metavar="NAME", help=", ".join(PLAIN_CRITERIA))
    add("--order", metavar="N", type=values.whole(), help="-1 is average, 0 is bias, and so on")
    add("--horizon", metavar="T", type=values.whole(1), help="plan for T periods")
    group.add_argument(
        "--discount", metavar="B", type=values.number, help="below 1; may go with --horizon"
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--minimize", action="store_const", const=True, help="the rewards are costs")
    add("--maximize", action="store_const", const=False, dest="minimize", help="they are gains")
    add = command.add_argument_group("the search").add_argument
    add("--max-iterations", metavar="N", type=values.whole(1), help="try at most N policies")
    add("--max-order", metavar="N", type=values.whole(-1), help="compare no orders beyond N")
    if threads:
        add("--threads", metavar="N", type=values.whole(1), help="by default, one for each core")


def _output_flags(command: ArgumentParser, plot: bool = True) -> "argparse._ArgumentGroup":
    group = command.add_argument_group("output")
    group.add_argument(
        "--format",
        choices=("table", "json", "csv"),
        help="by default table, or what the extension of -o names",
    )
    group.add_argument("-o", "--output", metavar="FILE", help="write here, not to standard output")
    if plot:
        group.add_argument("--plot", metavar="FILE", help="draw a .png, .svg, .pdf or .jpg too")
    return group


def _several(read: Any, metavar: str = "NAME=VALUE") -> dict[str, Any]:
    return {"action": "append", "type": read, "metavar": metavar, "default": []}


def _start_flag(command: ArgumentParser) -> None:
    command.add_argument(
        "--start", **_several(values.state), help="start here, not in the initial state"
    )


def _policy_flag(command: ArgumentParser, required: bool) -> None:
    command.add_argument(
        "--policy",
        metavar="NAME|FILE.csv",
        required=required,
        help="a policy block, or a table like that of 'solve --format csv'"
        + "; by default the optimum" * (not required),
    )


def _policy_output_flags(command: ArgumentParser) -> "argparse._ArgumentGroup":
    group = _output_flags(command)
    group.add_argument("--at", **_several(values.state), help="fix a variable in the plot")
    return group


def _solve(command: ArgumentParser) -> None:
    _model_flags(command)
    _solver_flags(command)
    _start_flag(command)
    command.add_argument("--exact", action="store_true", help="prove the policy; give fractions")
    add = _policy_output_flags(command).add_argument
    add("--max-rules", metavar="N", type=values.whole(1), help="by default, what fits 50 lines")
    add("--stats", action="store_true", help="add the methods, residuals and times")


def _check(command: ArgumentParser) -> None:
    _model_flags(command)
    _output_flags(command, plot=False)


def _explain(command: ArgumentParser) -> None:
    _model_flags(command)
    _solver_flags(command)
    command.add_argument(
        "--state", **_several(values.state), help="x=1,y=dry or a number; by default the initial"
    )
    _output_flags(command, plot=False).add_argument(
        "--top", metavar="N", type=values.whole(1), help=f"list N actions ({explanation.SHOWN})"
    )


def _evaluate(command: ArgumentParser) -> None:
    _model_flags(command)
    _solver_flags(command)
    _policy_flag(command, required=True)
    _start_flag(command)
    _policy_output_flags(command).add_argument(
        "--top",
        metavar="N",
        type=values.whole(0),
        default=comparison.SHOWN,
        help="list N states (%(default)s)",
    )


def _simulate(command: ArgumentParser) -> None:
    _model_flags(command)
    _solver_flags(command)
    _policy_flag(command, required=False)
    _start_flag(command)
    add = command.add_argument
    add("--steps", metavar="N", type=values.whole(1), help="periods in a run (1000)")
    add("--runs", metavar="N", type=values.whole(1), help="independent runs (100)")
    add("--seed", metavar="N", type=values.whole(0), help="by default a fresh one, which is shown")
    add("--warmup", metavar="N", type=values.whole(0), help="periods left out of means (a tenth)")
    add("--confidence", metavar="P", type=values.confidence, help="of the intervals (0.95)")
    _output_flags(command)


def _sweep(command: ArgumentParser) -> None:
    _model_flags(command, compiled=False)
    _solver_flags(command, threads=False)
    command.add_argument(
        "--vary",
        **_several(str, "NAME=VALUES"),
        required=True,
        help="FIRST:LAST:STEP or A,B,C; may be repeated, for a grid",
    )
    add = command.add_mutually_exclusive_group().add_argument
    add("--jobs", metavar="N", type=values.whole(1), help="local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    _output_flags(command)


def _export(command: ArgumentParser) -> None:
    _model_flags(command)
    add = command.add_argument
    add(
        "-o",
        "--output",
        metavar="FILE",
        type=values.export_path,
        required=True,
        help="a .npz, .drn or .tra file",
    )
    add("--dialect", choices=("prism", "storm"), help="of a .tra file (prism)")


def _examples(command: ArgumentParser) -> None:
    command.add_argument("name", metavar="NAME", nargs="?", help="one example; by default all")
    command.add_argument("--copy", metavar="FOLDER", help="copy into this folder")


_COMMANDS = {
    "solve": _Command(
        "find the best policy, and sum it up as rules",
        _solve,
        commands.run_solve,
        ["fishery.dpm", "fishery.dpm --set K=50 --discount 0.95 -o policy.csv --plot policy.png"],
    ),
    "check": _Command(
        "find a model's errors, or give its size", _check, commands.run_check, ["fishery.dpm"]
    ),
    "explain": _Command(
        "show why a state takes its action, and what the others lose",
        _explain,
        commands.run_explain,
        ["fishery.dpm --state stock=500"],
    ),
    "evaluate": _Command(
        "put a policy beside the optimum, and show where it loses most",
        _evaluate,
        commands.run_evaluate,
        ["aquaculture.dpm --policy four_kilos"],
    ),
    "simulate": _Command(
        "run random paths, and give means with confidence intervals",
        _simulate,
        commands.run_simulate,
        ["fishery.dpm --steps 1000 --runs 100 --seed 1"],
    ),
    "sweep": _Command(
        "solve a grid of params; with -o, an interrupted sweep resumes",
        _sweep,
        commands.run_sweep,
        ["fishery.dpm --set K=100 --vary r=0.2:1.0:0.1 -o sweep.csv"],
    ),
    "export": _Command(
        "write the compiled model for dpmodel, Storm or PRISM",
        _export,
        commands.run_export,
        ["fishery.dpm --set K=100 -o fishery.drn"],
    ),
    "examples": _Command(
        "list, print or copy the examples", _examples, run_examples, ["fishery", "--copy examples"]
    ),
}
