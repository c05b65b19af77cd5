"""Solve a model at every point of a grid of params."""

from dpmodel.analysis.sweeps.driver import sweep
from dpmodel.analysis.sweeps.grid import parse_vary
from dpmodel.analysis.sweeps.table import Sweep, SweepPoint

__all__ = ["Sweep", "SweepPoint", "parse_vary", "sweep"]
