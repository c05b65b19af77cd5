"""Say why there is no answer, and what can be attained instead."""

from collections.abc import Sequence

import numpy as np

from dpmodel.errors import SolveError
from dpmodel.mdp import MDP
from dpmodel.solver.constraints.finishing import finish
from dpmodel.solver.constraints.lead import lead
from dpmodel.solver.constraints.limits import CLOSED, SLIGHT, Limit
from dpmodel.solver.constraints.pricing import Optimum
from dpmodel.solver.constraints.program import Program


def infeasible(program: Program, limits: Sequence[Limit], nearest: Optimum) -> SolveError:
    if nearest.at_limit:
        return SolveError("the limit on policies stopped the search before any met the bounds")
    if text := out_of_reach(program, limits):
        return SolveError(text)
    means = (
        f"{limit.name} {limit.as_written(mean):.15g}"
        for limit, mean in zip(limits, nearest.means[1:], strict=True)
    )
    return SolveError(f"no policy meets all the bounds: the nearest has {', '.join(means)}")


def out_of_reach(program: Program, limits: Sequence[Limit]) -> str:
    """Name the bounds that cannot be met alone; else the first that those before it rule out."""
    rows = range(1, len(limits) + 1)
    if alone := [text for row in rows if (text := _shortfall(program, limits, row, []))]:
        return "; ".join(alone)
    together = (_shortfall(program, limits, row, list(range(1, row))) for row in rows[1:])
    return next(filter(None, together), "")


def not_stationary(mdp: MDP, optimum: Optimum, sign: float) -> SolveError:
    fates = (
        f"with chance {weight:.6g} one that "
        + (
            f"stays around {mdp._notes.states.describe(int(point.shares.argmax()))}"
            if point.shares.any()
            else "stops"
        )
        for weight, point in sorted(optimum.parts, key=lambda part: -part[0])
    )
    return SolveError(
        "found no stationary policy that attains the constrained optimum, a gain of "
        f"{sign * optimum.means[0] + 0.0:.10g}. That takes one draw at the start, among policies "
        f"whose closed classes do not meet: {'; '.join(fates)}. Under a discount the optimum is "
        "always stationary"
    )


def _shortfall(program: Program, limits: Sequence[Limit], row: int, others: list[int]) -> str:
    """Optimise one report while other bounds hold. Return no text if it meets its own."""
    floors, limit = np.append(0, program.floors[others]), limits[row - 1]
    turned = Program(
        program.written, program.rho, program.start, program.rewards[[row, *others]], floors
    )
    found = finish(first := lead(turned).pressed())
    best = found.optimum if found else first.pricing().optimum(floors)
    doubt = SLIGHT * (best.prices @ turned.scale(found.point)) if found else CLOSED * best.sizes[0]
    if best.at_limit or not best.is_feasible or best.means[0] >= program.floors[row] - doubt:
        return ""
    mean = limit.as_written(best.means[0])
    digits = next(d for d in (10, 17) if d > 10 or f"{mean:.10g}" != f"{limit.bound:.10g}")
    held = " and ".join(str(limits[other - 1]) for other in others)
    return (
        f"no policy meets {limit}{f' together with {held}' if held else ''}: the "
        f"{'least' if limit.at_most else 'greatest'} mean of {limit.name} that can "
        f"{'then ' if held else ''}be attained is {mean:.{digits}g}{_dead_end(program, best)}"
    )


def _dead_end(program: Program, best: Optimum) -> str:
    """A long-run mean knows nothing of the time before a population dies out."""
    ends = [np.flatnonzero(point.shares).tolist() for _, point in best.parts]
    if program.rho == 0 and all(len(end) == 1 and end != [program.start] for end in ends):
        return ", in the state where the paths end; under a discount the time before that counts"
    return ""
