"""Time a constrained solve beside the free solve of the same model, at about 100,000 states.

    python benchmarks/constraints.py [--threads N] [--without SHORTCUT] [MODEL ...]

With one thread the times are the processor's, and else the clock's; each is the best of its turns.
Each model is solved for the average and under a discount, with its first bound and with both. A
model that names no bounds must cut each report by a fifth of its mean under the free optimum. The
width is the certificate's, beside the optimum; `refused` means that no policy meets the bounds.
"""

import argparse
import time
from typing import Any

import numpy as np
from bounded import MODELS

import dpmodel
from dpmodel.solver.shortcuts import Shortcut, without

TURNS = 2
CUT = 0.8
RARE = 1e-6  # a mean that leaves nothing to cut
CRITERIA: dict[str, dict[str, Any]] = {
    "average": {"criterion": "average"},
    "0.99": {"discount": 0.99},
}


def timed(mdp: dpmodel.MDP, threads: int, **options: Any) -> tuple[float, dpmodel.Solution | None]:
    clock, seconds = time.process_time if threads == 1 else time.perf_counter, []
    for _ in range(TURNS):
        began = clock()
        try:
            solution = dpmodel.solve(mdp, threads=threads, **options)
        except dpmodel.SolveError as error:
            if "no policy meets" not in str(error):
                raise
            solution = None
        seconds.append(clock() - began)
    return min(seconds), solution


def cuts(free: dpmodel.Solution) -> list[str]:
    summary = dpmodel.summarize(free)
    means = summary.discounted_reports or summary.reports
    return [f"{name} <= {CUT * mean:.4g}" for name, mean in sorted(means.items()) if mean > RARE]


def outcome(solution: dpmodel.Solution | None) -> str:
    if solution is None:
        return "     refused"
    start, proved = solution.mdp.initial, solution.certificate
    width = (proved.high[start] - proved.low[start]) / abs(proved.high[start])
    return f"{len(solution.mix):5}{width:7.0e}"


def race(name: str, threads: int) -> list[float]:
    (mdp, given), ratios = MODELS[name](), []
    for criterion, options in CRITERIA.items():
        if (name, criterion) == ("cash_buffer", "average"):
            continue  # ruin is certain, so every gain is 0
        free, unbounded = timed(mdp, threads, subject_to=[], **options)
        assert unbounded is not None
        bounds = given or cuts(unbounded)
        for count in range(1, len(bounds) + 1):
            seconds, solution = timed(mdp, threads, subject_to=bounds[:count], **options)
            ratios.append(seconds / free)
            print(
                f"{name:12}{mdp.n_states:9,}{criterion:>10}{count:7}"
                f"{free:7.2f}{seconds:7.2f}{ratios[-1]:7.1f}{outcome(solution)}",
                flush=True,
            )
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description="Time constrained solves beside free ones.")
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(MODELS))
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument(
        "--without", type=Shortcut, action="append", default=[], help="newton, core"
    )
    options = parser.parse_args()
    if unknown := set(options.models) - set(MODELS):
        parser.error(f"there is no model {min(unknown)}")
    print("model          states criterion bounds   free  bound  ratio lots  width")
    with without(*options.without):
        ratios = [r for name in options.models or MODELS for r in race(name, options.threads)]
    print(f"geometric mean {np.exp(np.log(ratios).mean()):.1f}, worst {max(ratios):.1f}")


if __name__ == "__main__":
    main()
