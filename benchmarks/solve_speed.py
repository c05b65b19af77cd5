"""Time `solve(mdp, "blackwell")` beside each peer, and check the answers.

    python benchmarks/solve_speed.py [FAMILY[:SIZE]...] [--peers NAME...] [--timeout SECONDS]

Every run is the first solve of a fresh model, in a process of its own. The peers come with the
`peers` extra. The exit status is 1 if an answer is wrong.
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from families import FAMILIES
from isolation import isolated, peak_mb, reset_peak
from peers import PEERS

BARS = {"fishery": 3, "forest": 3, "portfolio": 2, "tandem": 3, "garnet": 2}
_REPEAT_BELOW = 12  # seconds; a slower run is not repeated


@dataclass
class Run:
    seconds: float
    gain: float | None
    build: float = 0
    peak_mb: float = 0
    violation: float = 0
    phases: dict[str, float] = field(default_factory=dict)
    policies: int = 0


def ours(family: str, size: list[int]) -> Iterator[Run | None]:
    import dpmodel

    arrays = FAMILIES[family](*size)
    began = time.perf_counter()
    mdp = dpmodel.MDP.from_pairs(*arrays)
    build = time.perf_counter() - began
    del arrays
    reset_peak()
    yield None
    began = time.perf_counter()
    solution = dpmodel.solve(mdp, "blackwell")
    seconds, peak, stats = time.perf_counter() - began, peak_mb(), solution.stats
    off = violation(*FAMILIES[family](*size), solution) if solution.order == math.inf else math.inf
    yield Run(seconds, solution.gain[-1], build, peak, off, stats.times, stats.policies)


def violation(states: Any, rewards: Any, P: Any, solution: Any) -> float:
    """Return how far the answer is from the two optimality equations, relative to the values."""
    gain, bias = solution.gain, solution.bias
    starts = np.searchsorted(states, np.arange(len(gain)))
    scale = max(np.abs(rewards).max(), np.abs(bias).max())
    rise = P @ gain - gain[states]
    advantage = rewards + P @ bias - (gain + bias)[states]
    taken = np.abs(advantage[starts + solution.policy]).max()
    tied = rise >= -1e-12 * np.abs(gain).max()
    return float(max(rise.max(), advantage[tied].max(), taken) / scale)


def theirs(family: str, size: list[int], peer: str) -> Iterator[Run | None]:
    solver = PEERS[peer](*FAMILIES[family](*size))
    yield None
    began = time.perf_counter()
    gain = solver()
    yield Run(time.perf_counter() - began, gain)


def best_of(repeats: int, *call: Any, timeout: float, worth: float = _REPEAT_BELOW) -> Run | str:
    """Repeat a run only if it was quicker than `worth`, since only then can it matter."""
    runs = [isolated(*call, timeout=timeout)]
    if isinstance(runs[0], Run) and runs[0].seconds < worth:
        runs += [isolated(*call, timeout=timeout) for _ in range(repeats - 1)]
    return min(
        (run for run in runs if isinstance(run, Run)), key=lambda r: r.seconds, default=runs[0]
    )


def contest(name: str, options: argparse.Namespace) -> bool:
    """Print one family's figures, and return whether our answer held."""
    family, *sizes = name.split(":")
    size = [int(number) for number in sizes]
    own = best_of(options.repeats, ours, family, size, timeout=600)
    if isinstance(own, str):
        print(f"{name}: dpmodel failed: {own}")
        return False
    phases = ", ".join(f"{phase} {seconds:.3f}" for phase, seconds in own.phases.items())
    print(f"{name}: gain {own.gain:.15g}, optimality equations hold to {own.violation:.0e}")
    print(
        f"  {'dpmodel':14} {own.seconds:8.3f} s  build {own.build:.3f} s, peak {own.peak_mb:.0f} MB"
    )
    print(f"  {'':14} {own.policies} policies; {phases}")
    fastest = math.inf
    for peer in options.peers:
        worth = min(_REPEAT_BELOW, 1.5 * fastest)
        run = best_of(
            options.repeats, theirs, family, size, peer, timeout=options.timeout, worth=worth
        )
        if isinstance(run, str):
            print(f"  {peer:14} {run:>10}", flush=True)
            continue
        fastest = min(fastest, run.seconds)
        gain = "" if run.gain is None else f"  gain {run.gain:.15g}"
        print(
            f"  {peer:14} {run.seconds:8.3f} s  {run.seconds / own.seconds:6.1f}x{gain}", flush=True
        )
    if fastest < math.inf:
        ratio, bar = fastest / own.seconds, BARS[family]
        verdict = "met" if ratio >= bar else "MISSED"
        print(f"  {ratio:.1f}x the fastest peer; the bar of {bar}x is {verdict}")
    return own.violation < 1e-11


def main() -> int:
    parser = argparse.ArgumentParser(description="Time dpmodel beside its peers.")
    parser.add_argument("families", nargs="*", default=list(FAMILIES), metavar="FAMILY[:SIZE]")
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=list(PEERS))
    parser.add_argument("--timeout", type=float, default=65, help="seconds for a peer's solve")
    parser.add_argument("--repeats", type=int, default=3, help="the best run counts")
    options = parser.parse_args()
    held = [contest(name, options) for name in options.families]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main())
