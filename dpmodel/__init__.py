"""Long-run decision problems: write a model, and get its Blackwell-optimal policy."""

from dpmodel.analysis.estimates import Estimate
from dpmodel.analysis.sampling import SamplePath
from dpmodel.analysis.simulation import Simulation, simulate
from dpmodel.analysis.simulator import Simulator, Step
from dpmodel.analysis.sweeps import Sweep, SweepPoint, sweep
from dpmodel.errors import ModelError, SolveError, SolveWarning
from dpmodel.formats.models import load, save
from dpmodel.formats.policies import read_policy
from dpmodel.language import Limits, Model, parse, syntax
from dpmodel.mdp import MDP
from dpmodel.names import Action
from dpmodel.progress import Progress
from dpmodel.solver import Evaluation, Proof, Solution, evaluate, solve

__all__ = [
    "MDP",
    "Action",
    "Estimate",
    "Evaluation",
    "Limits",
    "Model",
    "ModelError",
    "Progress",
    "Proof",
    "SamplePath",
    "Simulation",
    "Simulator",
    "Solution",
    "SolveError",
    "SolveWarning",
    "Step",
    "Sweep",
    "SweepPoint",
    "evaluate",
    "load",
    "parse",
    "read_policy",
    "save",
    "simulate",
    "solve",
    "sweep",
    "syntax",
]
