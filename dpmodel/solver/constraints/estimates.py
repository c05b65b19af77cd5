"""A rough evaluation of a policy, from that of the last."""

from dataclasses import dataclass, replace

import numpy as np

from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.constraints.limits import NOISE
from dpmodel.solver.constraints.lots import Policy
from dpmodel.solver.constraints.program import Point, Program, folded, weighted

# An iteration cuts its residual by this much, for the times and for the values.
_TIMES_ACCURACY, _VALUES_ACCURACY = 1e-3, 1e-2
_DOUBT = 0.1  # what may be left of a mean's error, as a share of its correction


@dataclass(frozen=True, eq=False)
class Estimate:
    point: Point
    values: Floats  # of each reward, folded
    prices: Floats  # at which the policy is nearly the best
    doubt: float = 0.0  # about the priced mean

    @property
    def pairs(self) -> Integers:
        return self.point.policy.pairs


def estimate(
    program: Program, pairs: Integers, prices: Floats, guess: Floats, care: int = 1
) -> Estimate:
    """`guess` is for the priced values. They change least, and so are solved for themselves."""
    point, guesses = program.point(Policy(pairs), _TIMES_ACCURACY / care**2), program.guesses
    accuracy = _VALUES_ACCURACY / care**2
    values = np.empty((len(prices), len(pairs)))
    for row in range(1, len(prices)):
        found = program.layers(pairs, program.rows[row], guesses.get(row), accuracy)
        values[row], guesses[row] = folded(found), found.value.sum(axis=0)
    found = program.layers(pairs, program.priced(prices), guess, accuracy)
    values[0] = folded(found) - weighted(prices[1:], values[1:])
    charged = sum(prices[row] * guesses[row] for row in range(1, len(prices)))
    guesses[0] = found.value.sum(axis=0) - charged
    correction = np.zeros(len(prices)) if point.is_split else _correction(program, point, values)
    doubt = prices @ (_DOUBT * np.abs(correction) + NOISE * point.sizes)
    return Estimate(replace(point, means=point.means + correction), values, prices, float(doubt))


def _correction(program: Program, point: Point, values: Floats) -> Floats:
    """Weigh the imbalance of the shares by the values. The error left is the product of theirs."""
    shares = point.shares
    imbalance = program.problem.system.P.apply_transposed(point.policy.pairs, shares) - shares
    imbalance[program.start] += program.unit if program.rho else 0
    correction: Floats = np.einsum("jk,k", values, imbalance)
    return correction
