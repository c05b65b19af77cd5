import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import dpmodel
from dpmodel import MDP, Action, ModelError
from dpmodel.gym import Environment

EXAMPLES = Path(__file__).parent.parent / "examples"
MACHINE = """
state wear in 0..2
action run when wear < 2 { reward 1 + wear  wear' = wear + 1 }
action mend(by in 1..wear) { reward 5 * by  wear' = wear - by }
action scrap when wear == 2 { reward 20  stop }
terminal 8 * wear
"""


def machine(goal=""):
    return dpmodel.parse(MACHINE + goal).compile()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "build",
    [
        machine,
        lambda: machine("minimize horizon(1)"),
        lambda: dpmodel.load(EXAMPLES / "fishery.dpm", params={"K": 20}),
        lambda: MDP.from_pairs([0, 0, 1], [1, 2, 3], [[1, 0], [0, 1], [0.5, 0.5]], [3, 7, 7]),
        lambda: MDP.from_pairs([0], [1], [[0]], stochastic=False),
    ],
)
def test_it_passes_gymnasium_s_checker(build):
    env = gymnasium.make(EnvSpec("Model-v0", Environment), mdp=build())
    check_env(env.unwrapped)


def test_an_action_means_the_same_in_every_state_and_the_mask_says_where():
    env = Environment(machine())
    assert list(map(str, env.actions)) == ["run", "mend(by = 1)", "mend(by = 2)", "scrap"]
    masks = []
    for wear in range(3):
        observation, info = env.reset(options={"start": {"wear": wear}})
        assert (observation, info["state"]) == (wear, {"wear": wear})
        assert env.action_masks().tolist() == info["action_mask"].tolist()
        assert info["action_mask"][env.action_space.sample(info["action_mask"])]
        masks.append(info["action_mask"].tolist())
    assert masks == [[1, 0, 0, 0], [1, 1, 0, 0], [0, 1, 1, 1]]
    assert env.step(env.actions.index(Action("mend", {"by": 2})))[:4] == (0, 10, False, False)


def test_a_masked_action_is_replaced_or_refused():
    env = Environment(machine())
    env.reset()
    observation, reward, _, _, info = env.step(3)
    assert (observation, reward, info["replaced"]) == (1, 1, True)
    assert not env.step(0)[4]["replaced"]
    with pytest.raises(ModelError, match=r"no action 4: they are 0\.\.3"):
        env.step(4)
    strict = Environment(machine(), strict=True)
    strict.reset()
    with pytest.raises(ModelError, match="state wear = 0 has no action scrap"):
        strict.step(3)


def test_stop_ends_an_episode():
    env = Environment(machine())
    env.reset(options={"start": 2})
    assert env.step(3)[:4] == (2, 20, True, False)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(1)


def test_costs_are_negated_and_a_horizon_ends_with_the_terminal_worth():
    env = Environment(machine("minimize horizon(2, 0.5)"))
    env.reset()
    assert env.step(0)[:4] == (1, -1, False, False)
    assert env.step(0)[:4] == (2, -(2 + 0.5 * 16), True, False)


def test_it_runs_in_a_vector_of_environments():
    mdp = machine()
    envs = gymnasium.vector.SyncVectorEnv([lambda: Environment(mdp)] * 3)
    envs.reset(seed=0)
    observations, rewards, _, _, info = envs.step(np.zeros(3, dtype=int))
    assert observations.tolist() == rewards.tolist() == [1, 1, 1]
    assert info["action_mask"].tolist() == [[1, 1, 0, 0]] * 3


def test_without_gymnasium_the_import_says_what_to_install():
    program = "import sys; sys.modules['gymnasium'] = None; import dpmodel.gym"
    run = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True)
    assert "pip install" in run.stderr and "[gym]" in run.stderr
