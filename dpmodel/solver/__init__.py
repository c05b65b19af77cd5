"""Policy evaluation and improvement, under every criterion."""

from dpmodel.solver.results import Evaluation, Solution

__all__ = ["Evaluation", "Solution"]
