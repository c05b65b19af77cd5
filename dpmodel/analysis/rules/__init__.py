"""A policy as a few rules, each over a box of states."""

from dpmodel.analysis.rules.cover import Rule, find_rules

__all__ = ["Rule", "find_rules"]
