"""Switch each shortcut off in turn, and print by how much each model is slower without it.

    python benchmarks/shortcuts.py [--limit SECONDS] [FILE...]

The models are the five families, those in `benchmarks/models`, the examples, some hard random ones,
and any files given. Only those that take over 20 ms are listed; `-` is within 20%.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import applied
import trust
from families import FAMILIES
from hard_families import FAMILIES as HARD

import dpmodel
from dpmodel.solver.shortcuts import Shortcut, without

# Those of constrained solves are timed by constraints.py.
SHORTCUTS = [each for each in Shortcut if each not in (Shortcut.NEWTON, Shortcut.CORE)]


def models(files: list[Path]) -> Iterator[tuple[str, dpmodel.MDP, dict[str, Any]]]:
    for name, family in FAMILIES.items():
        yield name, dpmodel.MDP.from_pairs(*family()), {}
    examples = sorted((applied.FOLDER.parents[1] / "examples").glob("*.dpm"))
    for path in [*sorted(applied.FOLDER.glob("*.dpm")), *examples, *files]:
        if path.stem not in FAMILIES:
            yield path.stem, dpmodel.load(path), {}
    for seed in range(3 * len(HARD)):
        name, case = trust.make_case(seed, 100_000)
        mdp = dpmodel.MDP.from_pairs(case.states, case.rewards, case.transitions)
        yield f"{name} {seed}", mdp, case.options


def seconds(mdp: dpmodel.MDP, options: dict[str, Any], limit: float, *off: Shortcut) -> float:
    """Return the time of a solve, or about `limit` if it takes longer."""
    began = time.perf_counter()

    def watch(_: dpmodel.Progress) -> None:
        if time.perf_counter() - began > limit:
            raise TimeoutError

    with without(*off), warnings.catch_warnings(action="ignore"), suppress(TimeoutError):
        dpmodel.solve(mdp, progress=watch, **options)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the solver without each shortcut.")
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--limit", type=float, default=4, help="seconds for one solve")
    arguments = parser.parse_args()
    print(f"{'':18}{'seconds':>8}", *(f"{shortcut.value:>17}" for shortcut in SHORTCUTS))
    for name, mdp, options in models(arguments.files):
        if (usual := min(seconds(mdp, options, arguments.limit) for _ in range(2))) > 0.02:
            ratios = [seconds(mdp, options, arguments.limit, off) / usual for off in SHORTCUTS]
            cells = ["-" if 0.8 < ratio < 1.2 else f"{ratio:.1f}" for ratio in ratios]
            print(f"{name:18}{usual:8.2f}", *(f"{cell:>17}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
