"""What every simulation needs: a seed, a start, and rows that are probabilities."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from dpmodel.errors import ModelError
from dpmodel.mdp import MDP
from dpmodel.names import Value

Start = int | Mapping[str, Value] | None


def find_start(mdp: MDP, start: Start) -> int:
    """Return the state with this number or these values, or else the initial one."""
    if isinstance(start, Mapping):
        return mdp._find_state(None, start)
    return mdp._find_state(start, {})


def check_count(name: str, value: object, least: int) -> int:
    """Return an argument that must be a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def refuse_branching(mdp: MDP, pairs: NDArray[np.integer] | None = None) -> None:
    """Raise if one of these pairs, or of all, multiplies its weight, which no one path can do."""
    system = mdp._system
    branches = system.leaks < 0
    if not branches.any():
        return
    chosen = np.arange(system.n_pairs) if pairs is None else pairs.ravel()
    if len(found := chosen[branches[system.pair_rows[chosen]]]):
        pair = int(found[0])
        raise ModelError(
            f"cannot simulate {mdp._describe_pair(pair)}: it branches, with weights that sum to "
            f"{1 - system.leaks[system.pair_rows[pair]]:.12g}, and a path needs probabilities"
        )
