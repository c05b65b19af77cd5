"""Constrained answers are those of the linear program, and the policies attain them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from constrained_models import KINDS, LARGE_KINDS, LargeCase, large_case, random_case
from pytest import approx

import dpmodel
from dpmodel.solver.constraints import lead


def check_shortfall(case, text):
    """The mean that a refusal names is the optimum of that report, under the bounds it holds."""
    if found := re.search(r"meets (.*): the \w+ mean of .* is (\S+?)(,|$)", text):
        row, *held = map(int, re.findall(r"c(\d) [<>]=", found[1]))
        turned = replace(
            case,
            rewards=case.reports[row] * (1 - (case.discount or 0)),
            minimize=case.at_most[row],
            **{name: getattr(case, name)[held] for name in ("reports", "at_most", "bounds")},
        )
        assert float(found[2].rstrip(";")) == approx(turned.optimum(), abs=1e-8)


def check(case):
    """Return whether there was an answer."""
    optimum = case.optimum()
    if optimum is None:
        with pytest.raises(dpmodel.SolveError, match="no policy meets") as refusal:
            case.solve()
        for text in str(refusal.value).split("; "):
            check_shortfall(case, text)
        return False
    try:
        solution = case.solve()
    except dpmodel.SolveError as error:
        assert case.discount is None and "no stationary policy" in str(error)
        assert float(str(error).split("a gain of ")[1].split(". ")[0]) == approx(optimum, abs=1e-8)
        return False
    worth = solution.gain if case.discount is None else solution.value
    chances = case.chances(solution)
    assert worth[0] == approx(optimum, abs=1e-8)
    assert case.worth(chances, case.rewards) == approx(optimum, abs=1e-8)
    assert [each.mean for each in solution._limits] == approx(case.means(chances), abs=1e-9)
    assert (np.where(case.at_most, 1, -1) * (case.means(chances) - case.bounds) <= 1e-9).all()
    assert len(solution.mix) <= len(case.bounds)
    # On a large model HiGHS is itself off by 1e-9, which is wider than the certificate.
    inside = case.worth(chances, case.rewards) if isinstance(case, LargeCase) else optimum
    assert solution.certificate.low[0] - 1e-10 <= inside <= solution.certificate.high[0] + 1e-10
    return True


@pytest.mark.parametrize("kind", KINDS)
def test_random_models(kind):
    assert sum(check(random_case(kind, seed)) for seed in range(25)) >= 15


@pytest.mark.parametrize("kind", KINDS)
def test_the_shortcuts_of_large_models_change_no_answer(kind, monkeypatch):
    monkeypatch.setattr(lead, "MANY_STATES", 0)
    assert sum(check(random_case(kind, seed, 40)) for seed in range(100, 110)) >= 6


@pytest.mark.parametrize("kind", LARGE_KINDS)
def test_large_models(kind):
    assert sum(check(large_case(kind, seed, lead.MANY_STATES)) for seed in range(3)) >= 2


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_large_models_whose_bounds_are_out_of_reach(seed):
    case = large_case("drifting", seed, lead.MANY_STATES)
    case.reports[-1], case.at_most[-1] = case.reports[0], not case.at_most[0]
    case.bounds[-1] = case.bounds[0] + (0.05 if case.at_most[0] else -0.05) if seed else -1
    case.at_most[-1] |= not seed
    assert not check(case)


@pytest.mark.parametrize("seed", range(12))
def test_prices_bound_what_other_bounds_would_give(seed):
    """They are a subgradient, which is the slope wherever there is one."""
    case = random_case("dense", seed)
    if (optimum := case.optimum()) is None:
        case.bounds = case.means(1 / np.bincount(case.states)[case.states])
        optimum = case.optimum()
    prices = np.array(list(case.solve().prices.values()))
    assert (prices >= 0).all()
    for ease in np.vstack([np.eye(len(prices)), -np.eye(len(prices))]) * 1e-3:
        other = case.optimum(case.bounds + np.where(case.at_most, ease, -ease))
        if other is not None:
            assert (other - optimum) * (-1 if case.minimize else 1) <= prices @ ease + 1e-8
