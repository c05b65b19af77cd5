"""The switches of the shortcuts, for tests and benchmarks. No answer rests on a shortcut."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum


class Shortcut(Enum):
    FIRST_POLICY = "first-policy"  # search/start.py
    LOOK_AHEAD = "look-ahead"  # search/look_ahead.py
    MODIFIED_STEPS = "modified-steps"  # search/look_ahead.py
    SUBSYSTEM = "subsystem"  # search/subsystem.py
    ROUGH_EVALUATION = "rough-evaluation"  # search/evaluator.py
    EARLY_PROOF = "early-proof"  # driver.py
    DETOUR = "detour"  # search/policy_iteration.py
    NEWTON = "newton"  # constraints/newton.py
    CORE = "core"  # constraints/core.py

    @property
    def is_on(self) -> bool:
        return self not in _OFF.get()


_OFF: ContextVar[frozenset[Shortcut]] = ContextVar("shortcuts off", default=frozenset())


@contextmanager
def without(*shortcuts: Shortcut) -> Iterator[None]:
    """Switch these off, in this thread."""
    token = _OFF.set(_OFF.get() | set(shortcuts))
    try:
        yield
    finally:
        _OFF.reset(token)
