"""Whatever can be solved can be summed up, explained and compared, and the figures agree."""

import random

import hard_systems
import numpy as np
import pytest

import dpmodel

CRITERIA = [
    {"criterion": "blackwell"},
    {"criterion": "average"},
    {"criterion": "total"},
    {"order": 1},
    {"discount": 0.125},
    {"horizon": 4},
]


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize("kind", ["ties", "scaled", "leaky", "branching"])
def test_hard_systems(kind, criterion):
    for seed in range(6, 14):
        rng = random.Random(seed)
        system = hard_systems.KINDS[kind](rng)
        mdp = dpmodel.MDP.from_pairs(*hard_systems.as_pairs(system), stochastic=False)
        solution = dpmodel.solve(mdp, minimize=bool(seed % 2), **criterion)
        start = rng.randrange(mdp.n_states)
        summary = dpmodel.summarize(solution, start=start)
        explanation = dpmodel.explain(solution, start)
        policy = [rng.randrange(len(actions)) for actions in system]
        comparison = dpmodel.compare(solution, policy, start=start)

        assert len(str(summary).splitlines()) <= 50
        assert "nan" not in f"{summary}{explanation}{comparison}"
        assert comparison.loss >= 0, seed
        if solution.value is None and summary.distribution is not None:
            earned = mdp.rewards[mdp._policy_pairs(solution.policy)]
            gain = pytest.approx(solution.gain[start], abs=1e-12 * np.abs(earned).max())
            assert summary.distribution @ earned == gain
        for item in comparison.worst if solution.value is None else ():
            ranked = dpmodel.explain(solution, item.state).alternatives
            (same,) = (other for other in ranked if other.action == item.action)
            assert (item.order, item.loss) == (same.order, pytest.approx(same.loss)), seed
