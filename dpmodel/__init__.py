"""Long-run decision problems: write a model, and get its Blackwell-optimal policy."""

from dpmodel.errors import ModelError, SolveError, SolveWarning
from dpmodel.formats.models import load
from dpmodel.mdp import MDP
from dpmodel.names import Action
from dpmodel.progress import Progress

__all__ = [
    "MDP",
    "Action",
    "ModelError",
    "Progress",
    "SolveError",
    "SolveWarning",
    "load",
]
