"""Solve a model that is given as arrays: Howard's taxicab, which serves three towns."""

import numpy as np

import dpmodel

TOWNS = "ABC"
WAYS = ("cruise", "go to the rank", "wait for a call")  # town B has no radio

# A row for each town and way: the chance that the next fare goes to each town, and what it pays.
town = [0, 0, 0, 1, 1, 2, 2, 2]
sixteenths = [
    [8, 4, 4],
    [1, 12, 3],
    [4, 2, 10],
    [8, 0, 8],
    [1, 14, 1],
    [4, 4, 8],
    [2, 12, 2],
    [12, 1, 3],
]
fares = [
    [10, 4, 8],
    [8, 2, 4],
    [4, 6, 4],
    [14, 0, 18],
    [8, 16, 8],
    [10, 2, 8],
    [6, 4, 2],
    [4, 0, 8],
]

chances = np.array(sixteenths) / 16
mdp = dpmodel.MDP.from_pairs(town, (chances * fares).sum(axis=1), chances)

solution = dpmodel.solve(mdp)
for name, way in zip(TOWNS, solution.policy, strict=True):
    print(f"in {name}, {WAYS[way]}")
print(f"earnings per fare: {solution.gain[0]:.6f}")
print("values at discount 0.9:", dpmodel.solve(mdp, discount=0.9).value.round(6))
