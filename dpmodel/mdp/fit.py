"""The objectives that a model's way of counting time rules out."""

from dpmodel.errors import ModelError
from dpmodel.mdp.durations import Durations
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.process import MDP
from dpmodel.mdp.rates import Rates


def check_fit(mdp: MDP, objective: Objective) -> None:
    time, criterion = mdp._notes.time, objective.criterion
    if isinstance(time, Durations) and criterion not in ("average", "total", "discounted"):
        raise ModelError(
            f"the criterion {objective} is not available for a model with durations: "
            "choose average or total, or give a discount"
        )
    if isinstance(time, Rates) and criterion == "horizon":
        raise ModelError(
            "a horizon counts periods, and a model with rates has none: give a discount, "
            "or choose another criterion"
        )
    if isinstance(time, Rates) and objective.discount == 0:
        raise ModelError(
            "with rates, a discount of 0 leaves nothing of any reward: give one above 0"
        )
    if isinstance(time, Durations) and objective.constraints and not time.means.all():
        raise ModelError(
            f"{mdp._describe_pair(int(time.means.argmin()))}: constraints cannot be combined with "
            "steps of duration 0. Fold that step into its neighbour, or give it a short duration"
        )
