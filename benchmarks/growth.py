"""How time and memory grow with a model, the largest models, and the time to start.

python benchmarks/growth.py [tenfold] [large] [start]
"""

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from families import FAMILIES
from isolation import isolated, peak_mb, reset_peak

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
# Each pair of sizes is ten times the transitions apart.
TENFOLD = {
    "fishery": (1000, 3162),
    "forest": (1_000_000, 10_000_000),
    "portfolio": (100_000, 1_000_000),
    "garnet": (100_000, 1_000_000),
    "tandem": (300, 950),
}
LARGE = [("fishery", {"K": 10_000}), ("forest", {"S": 10_000_000}), ("tandem", {"N": 999})]


@dataclass
class Run:
    states: int
    build: float
    seconds: float
    peak_mb: float
    stats: Any


def measure(family: str, size: int | dict[str, int]) -> Iterator[Run | None]:
    """Solve arrays of a size, or compile the example with params; the peak then includes that."""
    import dpmodel

    yield None
    began = time.perf_counter()
    if isinstance(size, dict):
        mdp = dpmodel.load(EXAMPLES / f"{family}.dpm", size)
    else:
        mdp = dpmodel.MDP.from_pairs(*FAMILIES[family](size))
        reset_peak()
    built = time.perf_counter()
    solution = dpmodel.solve(mdp, "blackwell")
    seconds, peak = time.perf_counter() - built, peak_mb()
    yield Run(mdp.n_states, built - began, seconds, peak, solution.stats)


def run(family: str, size: int | dict[str, int]) -> Run:
    result = isolated(measure, family, size, timeout=900)
    if isinstance(result, str):
        sys.exit(f"{family} at {size}: {result}")
    return result


def tenfold() -> None:
    print("At ten times the transitions (bars: 15x the time per policy, 11x the memory)")
    for family, sizes in TENFOLD.items():
        small, large = (run(family, size) for size in sizes)
        each = [r.seconds / r.stats.policies for r in (small, large)]
        print(
            f"  {family:10} {each[0]:.3f} to {each[1]:.3f} s per policy, {each[1] / each[0]:.1f}x; "
            f"{small.peak_mb:.0f} to {large.peak_mb:.0f} MB, {large.peak_mb / small.peak_mb:.1f}x",
            flush=True,
        )
        for r in (small, large) if family == "tandem" else ():
            # George's nested dissection of a mesh, for both triangles of the factors.
            fill, work = 31 / 4 * r.states * math.log2(r.states), 829 / 42 * r.states**1.5
            print(
                f"  {'':10} {r.states:,} states: {r.stats.fill / fill:.2f} of nested dissection's "
                f"fill, {r.stats.work / r.stats.policies / work:.2f} of its work per policy"
            )


def large() -> None:
    print("The largest models, from their text")
    for family, params in LARGE:
        r = run(family, params)
        print(
            f"  {family} {params}: compile {r.build:.1f} s, solve {r.seconds:.1f} s, "
            f"{r.stats.policies} policies, peak {r.peak_mb:.0f} MB",
            flush=True,
        )


def start() -> None:
    commands = [
        [sys.executable, "-c", "import scipy.sparse"],
        [sys.executable, "-m", "dpmodel", "solve", str(EXAMPLES / "taxicab.dpm")],
    ]
    rounds = [[_seconds(command) for command in commands] for _ in range(9)]
    bare, solve = map(min, zip(*rounds, strict=True))
    print(f"A tiny solve takes {solve:.2f} s, {solve / bare:.1f}x importing scipy.sparse (bar: 3x)")


def _seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, cwd=tempfile.gettempdir())
    return time.perf_counter() - began


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (tenfold, large, start)}
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
