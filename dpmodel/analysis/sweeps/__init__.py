"""Solve a model at every point of a grid of params."""
