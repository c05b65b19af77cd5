"""The variables in force, in many cases at once."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dpmodel.language.compiler.ragged import Index
from dpmodel.language.compiler.values import Value, show, take

# A column's key is a local's name, `x'`, or a name after one of these marks.
STATE = "@"  # the current value of a state variable
DRAWN = "~"  # a draw, kept only to explain a fault
SET_AT = "!"  # where in the text a next value was set, likewise
LASTS = "#duration"  # the key of a path's duration, which is negative until it is set

_MOST_SHOWN = 12  # draws in a message


@dataclass(eq=False)
class Frame:
    """`size` cases, of which number `i` stems from case `origins[i]` of the parent.

    What is not among the `columns` is fetched from the parent when it is first read. Without
    `origins`, the cases are the parent's own.
    """

    size: int
    columns: dict[str, Value] = field(default_factory=dict)
    parent: "Frame | None" = None
    origins: Index | None = None
    sealed: bool = False  # a func's body sees the state, but no locals of its caller
    action: str | None = None  # the columns so far are the arguments of this action
    looping: bool = False  # the column is the variable of a `for`
    _fetched: dict[str, Value] = field(default_factory=dict)

    def find(self, key: str) -> Value | None:
        """Return a variable's value, or None if it is not in force."""
        value = self.columns.get(key)
        if value is None:
            value = self._fetched.get(key)
        if value is None and self.parent is not None and (key[0] == STATE or not self.sealed):
            value = self.parent.find(key)
            if value is not None and self.origins is not None:
                value = self._fetched[key] = take(value, self.origins)
        return value

    def __getitem__(self, key: str) -> Value:
        value = self.find(key)
        if value is None:
            raise KeyError(key)
        return value

    def next_value(self, name: str) -> Value:
        """Return `name'`, which equals `name` until it is set."""
        value = self.find(name + "'")
        return self[STATE + name] if value is None else value

    def select(self, cases: Index) -> "Frame":
        """Return the frame of these cases, which rise."""
        return self if len(cases) == self.size else Frame(len(cases), {}, self, cases)

    def slice(self, cases: slice) -> "Frame":
        if cases.stop - cases.start == self.size:
            return self
        return self.select(np.arange(cases.start, cases.stop))

    def origins_in(self, ancestor: "Frame") -> Index:
        """Return the case of an ancestor from which each case stems."""
        origins, frame = None, self
        while frame is not ancestor and frame.parent is not None:
            if frame.origins is not None:
                origins = frame.origins if origins is None else frame.origins.take(origins)
            frame = frame.parent
        return np.arange(self.size) if origins is None else origins

    def explain(self, case: int) -> str:
        """Write the state, the action and the draws of one case."""
        state, arguments, draws, action = [], [], [], None
        for frame, index in reversed(list(self._lineage(case))):
            action = frame.action or action
            for key, value in frame.columns.items():
                setting = f"{_as_written(key)} = {show(value, index)}"
                if key[0] == STATE:
                    state.append(setting)
                elif frame.action:
                    arguments.append(setting)
                elif key[0] == DRAWN or frame.looping:
                    draws.append(setting)
        if action:
            state.append(f"action {action}" + (f"({', '.join(arguments)})" if arguments else ""))
        if len(draws) > _MOST_SHOWN:
            draws = ["...", *draws[-_MOST_SHOWN:]]
        return ", ".join(state + draws)

    def _lineage(self, case: int) -> Iterator[tuple["Frame", int]]:
        frame: Frame | None = self
        while frame is not None:
            yield frame, case
            case = case if frame.origins is None else int(frame.origins[case])
            frame = frame.parent


def primed(variable: str) -> str:
    """Write the next value of a variable: `x'`, or `x'[1]`."""
    name, bracket, index = variable.partition("[")
    return f"{name}'{bracket}{index}"


def _as_written(key: str) -> str:
    """Drop the marks, and the number that tells apart the copies of a local in a `for`."""
    name = key.lstrip(STATE + DRAWN)
    if name.endswith("'"):
        return primed(name[:-1])
    return name if "[" in name else name.partition("#")[0]
