"""Drive the fishery from a larger simulation: a port whose plant and weather the model lacks.

The optimal policy proposes each year's catch, and the port lands what it can of that.
"""

from pathlib import Path

import numpy as np

import dpmodel

YEARS = 2000
STORMY = 0.1  # the share of years in which the fleet stays at home


def run_port(solution: dpmodel.Solution, capacity: int, seed: int) -> float:
    """Return the mean yearly profit when the plant takes at most `capacity` tonnes."""
    weather = np.random.default_rng(seed)
    sea = dpmodel.Simulator(solution.mdp, seed=seed + 1)
    profit = 0.0
    for _ in range(YEARS):
        quota = solution.action(sea.index).arguments["catch"]
        landed = 0 if weather.random() < STORMY else min(quota, capacity)
        profit += sea.step("harvest", catch=landed).reward
    return profit / YEARS


def main() -> None:
    mdp = dpmodel.load(Path(__file__).with_name("fishery.dpm"), params={"K": 100})
    solution = dpmodel.solve(mdp)
    print(f"with no limits: {solution.gain[mdp.initial]:.2f} a year")
    for capacity in (5, 15, 100):
        print(
            f"with storms and a plant of {capacity}: {run_port(solution, capacity, 1):.2f} a year"
        )


if __name__ == "__main__":
    main()
