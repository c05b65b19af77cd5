"""Pose a model's constraints in steps of one period, and bring the answer back."""

from dataclasses import replace

import numpy as np

from dpmodel.mdp import MDP
from dpmodel.mdp.durations import Durations
from dpmodel.mdp.lots import likeliest, normalized
from dpmodel.mdp.rates import uniformized
from dpmodel.mdp.system import Floats
from dpmodel.solver.certify.certificate import Certificate
from dpmodel.solver.constraints import Constrained, Limit, solve_constrained
from dpmodel.solver.job import Job
from dpmodel.solver.plain import Plain
from dpmodel.solver.prices import Attained, report_amounts
from dpmodel.solver.results import Solution
from dpmodel.solver.semi_markov.discounting import Discounted, spans_of
from dpmodel.solver.series import EvmSeries
from dpmodel.solver.tolerances import PADDING


def solve_within_limits(job: Job) -> Solution:
    """Raises OverflowError."""
    mdp, objective = job.mdp, job.objective
    plain, spans = _posed(job)
    limits = [
        Limit(c.report, c.at_most, c.bound, report_amounts(mdp, objective, c.report) / spans)
        for c in objective.constraints
    ]
    problem = job.problem(plain.mdp)
    found = solve_constrained(
        plain.mdp, problem, plain.rho, limits, job.start, job.limits[0], 2 * plain.rounding
    )
    pairs, chances = found.pairs, None
    if found.lots:
        chances = normalized(mdp._system, _shares(mdp, found) / spans)
        pairs = likeliest(mdp._system, chances)
    prices = dict.fromkeys(objective.constraints, 0.0)  # one that is given twice has one price
    for constraint, price in zip(objective.constraints, found.prices, strict=True):
        prices[constraint] += plain.scale * price
    attained = tuple(
        Attained(constraint, mean, prices[constraint])
        for constraint, mean in zip(objective.constraints, found.means, strict=True)
    )
    certificate, warned = _in_time(plain, found.certificate), found.stats.warnings
    if not certificate._is_narrow:
        warned = (*warned, _wide_text(certificate, found.at_limit))
    *parts, course = job.taking(pairs, chances)
    series = EvmSeries(course.mdp, course.pairs, job.threads, {})
    value = plain.in_time(found.worth) if plain.has_value else None
    order = None if plain.has_value else -2 if warned else -1
    return Solution(
        *parts,
        course,
        series,
        value,
        replace(found.stats, warnings=warned),
        order=order,
        certificate=certificate,
        limits=attained,
    )


def _posed(job: Job) -> tuple[Plain, Floats | float]:
    """Return the problem, and the time for which each pair counts.

    Steps that take time are turned into rates (Schweitzer, 1971), so that every mean is linear.
    """
    mdp, objective = job.mdp, job.objective
    if not isinstance(time := mdp._notes.time, Durations):
        return Plain.of(mdp, objective), 1.0
    discount = 1.0 if objective.discount is None else objective.discount
    spans = spans_of(time, discount)
    events = Discounted.of(mdp._system, time, discount).as_events(mdp._system, spans)
    system, rates = uniformized(events)
    rho = (1 - discount) / rates.clock
    scale = 1 / (rates.clock * (1 + rho)) if rho else 1.0
    posed = MDP(system, replace(mdp._notes, time=rates))
    return Plain(posed, objective, rho, scale, 2 * time.rounding if rho else time.rounding), spans


def _shares(mdp: MDP, found: Constrained) -> Floats:
    shares = np.zeros(mdp.n_pairs)
    shares[found.pairs] = 1
    for lot in found.lots.values():
        shares[list(lot)] = list(lot.values())
    return shares


def _wide_text(bounds: Certificate, at_limit: bool) -> str:
    cause = "the limit on policies stopped the search; " if at_limit else ""
    if np.isinf(bounds._width):
        return f"{cause}the constrained optimum could not be proved"
    return f"{cause}the constrained optimum is proved only to within {bounds._width:.2g}"


def _in_time(plain: Plain, bounds: Certificate) -> Certificate:
    if plain.scale == 1:
        return bounds
    low, high = plain.scale * bounds.low, plain.scale * bounds.high
    low, high = low - PADDING * np.abs(low), high + PADDING * np.abs(high)  # scale is rounded
    return Certificate(low, high, plain.scale * bounds._allowed, plain.scale * bounds._width)
