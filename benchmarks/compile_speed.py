"""Time the compiler: against Storm's builder on the tandem queues, and alone on its hard cases.

    python benchmarks/compile_speed.py [--size N] [--repeats R] [--skip-large]

Each figure is the least CPU time of several runs, from the text to the finished model. Every run
has a process of its own, so none profits from another's memory. Storm comes with the `peers` extra.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

EXAMPLES = Path(__file__).parents[1] / "examples"
ARRIVE = 0.28
BAR = 5  # how many times faster than Storm the compiler is meant to be


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    size: tuple[int, int, int]  # states, pairs, transitions


def tandem_in_prism(size: int) -> str:
    """Write examples/tandem.dpm in PRISM's language, with one command for each action."""
    commands, rewards = [], []
    for fast1 in (0, 1):
        for fast2 in (0, 1):
            serve1, serve2 = 0.2 + 0.12 * fast1, 0.2 + 0.12 * fast2
            commands.append(
                f"[serve{fast1}{fast2}] true -> {ARRIVE}: (x'=min(x+1,N))"
                f" + {serve1:.2f}: (x'=x-passes) & (y'=y+passes)"
                f" + {serve2:.2f}: (y'=max(y-1,0))"
                f" + {1 - ARRIVE - serve1 - serve2:.2f}: true;"
            )
            rewards.append(f"[serve{fast1}{fast2}] true: x + 1.5*y + {20 * (fast1 + fast2)};")
    return "\n".join(
        [
            "mdp",
            f"const int N = {size};",
            "formula passes = (x>0 & y<N) ? 1 : 0;",
            "module tandem",
            "x: [0..N] init 0;",
            "y: [0..N] init 0;",
            *commands,
            "endmodule",
            'rewards "cost"',
            *rewards,
            "endrewards",
        ]
    )


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def storm(size: int) -> Run:
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tandem.prism")
        path.write_text(tandem_in_prism(size))
        began = time.process_time()
        model = stormpy.build_model(stormpy.parse_prism_program(str(path)))
        seconds = time.process_time() - began
    return Run(seconds, peak_mb(), (model.nr_states, model.nr_choices, model.nr_transitions))


def ours(name: str, params: dict[str, int], reachable: bool = False) -> Run:
    import numpy as np

    import dpmodel

    dpmodel.load(EXAMPLES / "paper.dpm")  # imports are not timed, for Storm either
    began = time.process_time()
    mdp = dpmodel.load(EXAMPLES / f"{name}.dpm", params=params, reachable=reachable)
    seconds, peak = time.process_time() - began, peak_mb()
    system = mdp._system  # mdp.transitions would write every shared row out
    transitions = int(np.bincount(system.pair_rows) @ np.diff(system.row_starts))
    return Run(seconds, peak, (mdp.n_states, mdp.n_pairs, transitions))


def best(title: str, repeats: int, build: Callable[..., Run], *arguments: Any) -> Run:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        run = min(pool.submit(build, *arguments).result() for _ in range(repeats))
    states, pairs, transitions = run.size
    print(
        f"{title:<28}{states:>11,}{pairs:>12,}{transitions:>13,}{run.seconds:>9.3f}"
        f"{run.peak_mb:>9,.0f}",
        flush=True,
    )
    return run


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the compiler.")
    parser.add_argument("--size", type=int, default=500, help="N of the tandem queues")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--skip-large", action="store_true", help="only compare with Storm")
    options = parser.parse_args()

    print(f"{'':<28}{'states':>11}{'pairs':>12}{'transitions':>13}{'seconds':>9}{'peak MB':>9}")
    size, repeats = options.size, options.repeats
    theirs = best(f"tandem, N = {size}, by Storm", repeats, storm, size)
    mine = best(f"tandem, N = {size}", repeats, ours, "tandem", {"N": size})
    if mine.size != theirs.size:
        raise SystemExit("Storm and dpmodel built models of different sizes")
    if not options.skip_large:
        best("car rental", repeats, ours, "car_rental", {})
        best("wolves", repeats, ours, "wolves", {})
        best("forest, reachable", 1, ours, "forest", {}, True)
        best("forest, S = 10,000,000", 1, ours, "forest", {"S": 10_000_000})
        best("fishery, K = 10,000", 1, ours, "fishery", {"K": 10_000})
    print(f"\n{theirs.seconds / mine.seconds:.1f} times as fast as Storm; the bar is {BAR}")


if __name__ == "__main__":
    main()
