"""Optimise from the initial state, subject to bounds on the means of other rewards.

The means that policies attain fill a polytope, whose corners are policies that draw no lots.
`pricing` finds the best mixture of corners (Dantzig and Wolfe, 1960), `stationary` one policy with
the mixture's means, `purifying` takes out the lots that it does not need, and `proof` checks it.

That takes some 20 solves for each constraint. So on a large model `lead` first comes near the
optimum by the rough steps of `newton`, and `finishing` finds the last few moves exactly. The
mixture is needed only where that ends in no proof.
"""

from dpmodel.solver.constraints.limits import Limit
from dpmodel.solver.constraints.solving import Constrained, solve_constrained

__all__ = ["Constrained", "Limit", "solve_constrained"]
