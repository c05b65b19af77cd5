"""Policies that draw lots, against the chains that their mixtures make."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import rational_reference as reference
from numpy.testing import assert_allclose
from timed_models import gain_and_bias_of, random_rates, random_steps, value_of, with_rates

import dpmodel
from dpmodel import MDP, ModelError, certify, evaluate
from dpmodel.solver import action_losses
from dpmodel.solver.long_run import long_run

COIN = MDP.from_pairs([0, 0], [0, 1], [[1], [1]], actions=[0, 2])


def close(found, exact):
    assert_allclose(found, np.array(exact, float), rtol=1e-11, atol=1e-11)


def random_lots(system, seed):
    rng = np.random.default_rng(seed)
    counts = [rng.multinomial(4, rng.dirichlet(np.ones(len(state)))) for state in system]
    return [[Fraction(int(c), 4) for c in state] for state in counts], np.concatenate(counts) / 4


def test_two_actions_taken_evenly():
    found = evaluate(COIN, chances=[0.5, 0.5], discount=0.9)
    close(found.value, [5])
    assert found.mix == {0: {0: 0.5, 2: 0.5}} and found.policy.tolist() == [0]
    assert [(loss.pair, loss.amount) for loss in action_losses(found, 0)] == [(1, -0.5), (0, 0.5)]
    for again in found, pickle.loads(pickle.dumps(found)), np.array([0.5, 0.5]):
        close(evaluate(COIN, again, horizon=3).value, [1.5])
    close(evaluate(COIN, chances=[[0.25, 0, 0.75]], method="blu").gain, [0.75])
    assert evaluate(COIN, chances=[0, 1]).mix == {}
    with pytest.raises(ModelError, match="draws lots"):
        certify(COIN, found)


@pytest.mark.parametrize("seed", range(20))
def test_lots_are_drawn_at_each_step(seed):
    mdp, steps = random_steps(seed)
    lots, chances = random_lots(steps, seed)
    chain = [
        (
            sum(x * r for x, (r, _) in zip(lot, state, strict=True)),
            [(x * c, d, t) for x, (_, ways) in zip(lot, state, strict=True) for c, d, t in ways],
        )
        for lot, state in zip(lots, steps, strict=True)
    ]
    found, (gain, bias) = evaluate(mdp, chances=chances), gain_and_bias_of(chain)
    close([found.gain, found.bias], [gain, bias])
    close(long_run(found, 0).frequencies @ mdp.rewards, gain[0])
    close(evaluate(mdp, found, discount=0.5).value, value_of(chain, 0.5))


@pytest.mark.parametrize("seed", range(20))
def test_lots_mix_rates(seed):
    system = random_rates(seed)
    (lots, chances), mixed = random_lots(system, seed), []
    for lot, state in zip(lots, system, strict=True):
        ways = list(zip(lot, state, strict=True))
        row = {t: sum(x * row.get(t, 0) for x, (_, row) in ways) for t in range(len(system))}
        mixed.append([(sum(x * r for x, (r, _) in ways), row)])
    found = evaluate(with_rates(system), chances=chances)
    for order, column in reference.laurent(mixed, [0] * len(system), -1, 1).items():
        close(found.coefficient(order), column)


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ({}, "give a policy or chances$"),
        ({"policy": [0], "chances": [1, 0]}, "not both"),
        ({"chances": [0.5, 0.4]}, "state 0: the chances of the actions sum to 0.9, not 1"),
        ({"chances": [1.5, -0.5]}, "state 0, action 2: the chance is -0.5"),
        ({"chances": [np.nan, 1]}, "action 0: the chance is nan"),
        ({"chances": [1]}, r"shape \(1,\): give one for each of the 2 pairs"),
        ({"chances": [[0.5, 0.5, 0]]}, "state 0 has no action 1"),
        ({"chances": [[0.5, 0.5]]}, "2 columns, but there is an action 2"),
        ({"chances": "even"}, "chances must hold real numbers"),
    ],
)
def test_bad_chances_are_named(arguments, fault):
    with pytest.raises(ModelError, match=fault):
        evaluate(COIN, **arguments)


def test_lots_in_the_wrong_place_are_told_the_right_one():
    mdp = MDP.from_pairs([0, 0, 1, 1], [0, 1, 2, 3], np.eye(2)[[0, 1, 0, 1]])
    mix = evaluate(mdp, chances=[0.5, 0.5, 1, 0]).mix
    for given in {"chances": mix}, {"policy": mix}:
        with pytest.raises(ModelError, match=r"evaluate\(mdp, solution\)"):
            evaluate(mdp, **given)
    for policy in [0.5, 0.5, 1, 0], [0, 1, 1, 0], [[0.5, 0.5], [1, 0]], [0.5, 1]:
        with pytest.raises(ModelError, match="call evaluate with chances="):
            evaluate(mdp, policy)


def test_a_frame_gives_the_chance_of_the_likeliest_action():
    pytest.importorskip("pandas")
    mdp = dpmodel.parse("state x in 0..1 action go(to in 0..1) { reward to; x' = to }").compile()
    drawing = evaluate(mdp, chances=[0.25, 0.75, 1, 0])
    for frame in drawing.to_frame(), dpmodel.compare(dpmodel.solve(mdp), drawing).to_frame():
        assert (frame["x"].tolist(), frame["to"].tolist()) == ([0, 1], [1, 0])
        assert frame["policy.chance"].tolist() == [0.75, 1]
