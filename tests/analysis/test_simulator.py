import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

import dpmodel
from dpmodel import MDP, Action, ModelError, Simulator

SHOP = """
state stock in 0..3
state day in {quiet, busy}
initial stock = 2, day = quiet
action wait { }
action sell(units in 1..stock, price in 0.1..0.4 step 0.1) {
  paid ~ bernoulli(0.5)
  reward paid * units * price
  report sold = units
  stock' = stock - units
}
action close when stock == 0 { reward 7  stop }
nature { day' ~ {quiet: 0.25, busy: 0.75} }
report held = stock
"""


@pytest.fixture(scope="module")
def shop():
    return dpmodel.parse(SHOP).compile()


def days(simulator, count=40):
    return [simulator.step("wait").state["day"] for _ in range(count)]


def test_it_starts_in_the_initial_state_with_its_actions(shop):
    simulator = Simulator(shop)
    assert simulator.state == {"stock": 2, "day": "quiet"}
    assert (simulator.index, simulator.period) == (4, 0)
    assert len(simulator.actions) == 1 + 2 * 4
    assert simulator.actions[1] == Action("sell", {"units": 1, "price": 0.1})
    assert repr(simulator) == "<Simulator: period 0, state stock = 2, day = quiet>"


def test_a_number_an_action_and_a_name_take_the_same_step(shop):
    steps = [
        Simulator(shop, seed=1).step(7),
        Simulator(shop, seed=1).step(np.int8(7)),
        Simulator(shop, seed=1).step(shop.actions()[7]),
        Simulator(shop, seed=1).step("sell", price=0.3, units=2),
        Simulator(shop, seed=1).step("sell", price=0.1 + 0.2, units=2.0),
    ]
    assert all(step == steps[0] for step in steps)
    assert steps[0].state["stock"] == 0
    assert steps[0].reward == pytest.approx(0.5 * 2 * 0.3)
    assert steps[0].reports == {"held": 2, "sold": 2}


def test_a_seed_fixes_the_path_and_a_bare_reset_goes_on_with_the_stream(shop):
    simulator = Simulator(shop, seed=5)
    first = days(simulator)
    simulator.reset()
    assert days(simulator) != first
    simulator.reset(seed=5)
    assert days(simulator) == first
    assert days(Simulator(shop, seed=np.random.default_rng(5))) == first
    assert days(Simulator(shop, seed=6)) != first


def test_a_copy_goes_on_as_the_original_does(shop):
    simulator = Simulator(shop, seed=5)
    days(simulator, 3)
    copies = [copy.deepcopy(simulator), pickle.loads(pickle.dumps(simulator))]
    assert days(copies[0]) == days(copies[1]) == days(simulator)


def test_next_states_and_stops_have_the_row_s_frequencies():
    row = [0.1, 0.0, 0.45, 0.25]
    simulator = Simulator(MDP.from_pairs(range(4), [0] * 4, [row] * 4, stochastic=False), seed=0)
    seen = Counter()
    for _ in range(4000):
        simulator.reset()
        simulator.step(0)
        seen[simulator.index] += 1
    assert set(seen) == {0, 2, 3, None}
    assert chisquare([seen[0], seen[2], seen[3], seen[None]], [400, 1800, 1000, 800]).pvalue > 1e-3


def test_stop_terminates_the_path_until_a_reset(shop):
    simulator = Simulator(shop)
    assert simulator.reset({"stock": 0, "day": "busy"}) == shop.state(1)
    step = simulator.step("close")
    assert (step.state, step.reward, step.terminated) == (None, 7, True)
    assert (simulator.state, simulator.actions, simulator.period) == (None, {}, 1)
    with pytest.raises(ModelError, match=r"terminated: call reset\(\)"):
        simulator.step("wait")
    assert simulator.reset(7) == {"stock": 3, "day": "busy"}
    assert not simulator.step("wait").terminated


@pytest.mark.parametrize(
    ("action", "arguments"),
    [
        (9, {}),
        (-1, {}),
        (10**30, {}),
        ("close", {}),
        ("sell", {"units": 1}),
        ("sell", {"units": 3, "price": 0.1}),
        ("sell", {"units": 1, "price": 0.15}),
        ("sell", {"units": "one", "price": 0.1}),
        ("wait", {"units": 1}),
    ],
)
def test_an_unavailable_action_is_named_and_changes_nothing(shop, action, arguments):
    simulator = Simulator(shop, seed=2)
    with pytest.raises(ModelError, match=r"stock = 2, day = quiet has no action .*it has wait"):
        simulator.step(action, **arguments)
    assert simulator.period == 0
    assert days(simulator) == days(Simulator(shop, seed=2))


def test_array_models_keep_their_own_action_numbers():
    mdp = MDP.from_pairs([0, 0], [1, 2], [[1], [1]], actions=[10, 20])
    simulator = Simulator(mdp)
    assert [simulator.step(20).reward, simulator.step(simulator.actions[10]).reward] == [2, 1]
    with pytest.raises(ModelError, match="state 0 has no action 0: it has 10, 20"):
        simulator.step(0)


def test_branching_is_refused_by_name():
    mdp = dpmodel.parse(
        "state n in 0..1 action breed { if n == 1 { branch { 2: { } } } }"
    ).compile()
    with pytest.raises(ModelError, match=r"state n = 1, action breed: it branches.* sum to 2,"):
        Simulator(mdp)


def test_bad_calls_say_what_is_wanted(shop):
    with pytest.raises(ModelError, match="seed must be a whole number"):
        Simulator(shop, seed=-1)
    with pytest.raises(ModelError, match="no state 8"):
        Simulator(shop).reset(8)
    with pytest.raises(ModelError, match="a whole number, a name or an Action"):
        Simulator(shop).step(0.5)
    with pytest.raises(ModelError, match="arguments go with an action's name"):
        Simulator(shop).step(1, units=1)
    with pytest.raises(dpmodel.ModelError, match="compiled MDP"):
        Simulator(dpmodel.parse(SHOP))
