"""Long-run decision problems: write a model, and get its Blackwell-optimal policy."""

from dpmodel.analysis.comparison import Comparison, compare
from dpmodel.analysis.estimates import Estimate
from dpmodel.analysis.explanation import Explanation, explain
from dpmodel.analysis.plots import plot
from dpmodel.analysis.rules import Rule
from dpmodel.analysis.sampling import SamplePath
from dpmodel.analysis.simulation import Simulation, simulate
from dpmodel.analysis.simulator import Simulator, Step
from dpmodel.analysis.summary import Summary, summarize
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
    "Comparison",
    "Estimate",
    "Evaluation",
    "Explanation",
    "Limits",
    "Model",
    "ModelError",
    "Progress",
    "Proof",
    "Rule",
    "SamplePath",
    "Simulation",
    "Simulator",
    "Solution",
    "SolveError",
    "SolveWarning",
    "Step",
    "Summary",
    "Sweep",
    "SweepPoint",
    "compare",
    "evaluate",
    "explain",
    "load",
    "parse",
    "plot",
    "read_policy",
    "save",
    "simulate",
    "solve",
    "summarize",
    "sweep",
    "syntax",
]
