"""Write a solution, or the evaluation of a policy, with every state: as CSV and as JSON."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from fractions import Fraction
from typing import Any, TextIO

import numpy as np

from dpmodel.formats.cells import csv_cell, csv_field, csv_line, json_ready
from dpmodel.mdp import MDP
from dpmodel.mdp.actions import distinct_actions
from dpmodel.mdp.constraints import Constraint
from dpmodel.mdp.lots import CHANCE
from dpmodel.mdp.names import Action, Column
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.rates import Rates
from dpmodel.mdp.system import Floats, Integers
from dpmodel.solver.exact import fraction_text
from dpmodel.solver.results import Evaluation, Solution

_CELLS = 1 << 16  # states times periods that are turned into text at once


def write_csv(
    evaluation: Evaluation, stream: TextIO, *, extra: Mapping[str, Column] | None = None
) -> None:
    """Write the columns of `to_frame` and `extra`, any fractions, and later periods' actions.

    A state that draws lots has a row for each action that it may draw.
    """
    table, fractions = {**evaluation._table(), **(extra or {})}, _fractions(evaluation)
    if evaluation._chances is not None:
        table = _with_lots(evaluation.mdp, table, evaluation._chances)
    later = np.atleast_2d(evaluation._schedule)[1:]
    periods = (f"action.{period}" for period in range(2, len(later) + 2))
    header = [*table, *(f"exact.{name}" for name in fractions), *periods]
    stream.write(csv_line(header))
    for rows in _runs(evaluation, len(table["action"])):
        columns: list[Iterable[str]] = [_csv_cells(column[rows]) for column in table.values()]
        columns += [map(fraction_text, values[rows]) for values in fractions.values()]
        columns += _action_texts(evaluation.mdp, later[:, rows], _csv_action)
        stream.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _with_lots(mdp: MDP, table: dict[str, Column], chances: Floats) -> dict[str, Column]:
    pairs = np.flatnonzero(chances)
    actions, places = distinct_actions(mdp, pairs)
    rows = {heading: column[mdp.pair_states[pairs]] for heading, column in table.items()}
    rows["action"] = np.array([action.name for action in actions])[places]
    kinds = mdp._notes.actions.kinds if mdp._notes.actions else ()
    for name in {name for kind in kinds for name in kind.arguments}:
        values = np.array([action.arguments.get(name) for action in actions], object)
        rows[f"action.{name}" if f"action.{name}" in table else name] = values[places]
    return rows | {CHANCE: chances[pairs]}


def time_kind(mdp: MDP) -> str | None:
    """Name how a model counts time; None for periods."""
    time = mdp._notes.time
    return None if time is None else "rates" if isinstance(time, Rates) else "durations"


def setting_fields(mdp: MDP, objective: Objective) -> dict[str, Any]:
    """Return what a result's figures mean beyond its criterion; nothing for a plain model."""
    fields = {"time": time_kind(mdp), "until": objective.until, "reach": objective.reach}
    return {key: item for key, item in fields.items() if item is not None}


def constraint_fields(constraint: Constraint) -> dict[str, Any]:
    sense = "<=" if constraint.at_most else ">="
    return {"report": constraint.report, "sense": sense, "bound": constraint.bound}


def lot_records(evaluation: Evaluation, state: int) -> list[dict[str, Any]]:
    actions = evaluation.mdp.actions(state)
    return [
        {"action": actions[number].name, "arguments": actions[number].arguments, "chance": chance}
        for number, chance in evaluation.mix[state].items()
    ]


def write_json(
    evaluation: Evaluation, stream: TextIO, *, extra: Mapping[str, object] | None = None
) -> None:
    """Write one object, with the keys of `extra` among its own, and a line for each state."""
    fields = {**_summary(evaluation), **(extra or {})}
    worth, fractions = _worth(evaluation), _fractions(evaluation)
    lines = (
        f" {json.dumps(key)}: {json.dumps(json_ready(item))},\n" for key, item in fields.items()
    )
    stream.write("{\n" + "".join(lines) + ' "states": [\n')
    for states in _runs(evaluation, evaluation.mdp.n_states):
        records = _json_records(evaluation, states, worth, fractions)
        stream.write((",\n  " if states.start else "  ") + ",\n  ".join(records))
    stream.write("\n ]\n}\n")


def _runs(evaluation: Evaluation, count: int) -> Iterator[slice]:
    step = max(1, _CELLS // len(np.atleast_2d(evaluation._schedule)))
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def _worth(evaluation: Evaluation) -> dict[str, Floats]:
    if evaluation.value is None:
        return {"gain": evaluation.gain, "bias": evaluation.bias}
    return {"value": evaluation.value}


def _fractions(evaluation: Evaluation) -> dict[str, Sequence[Fraction | float]]:
    if not isinstance(evaluation, Solution) or evaluation.exact is None:
        return {}
    return {name: getattr(evaluation.exact, name) for name in _worth(evaluation)}


def _action_texts(mdp: MDP, pairs: Integers, spell: Callable[[Action], str]) -> list[list[str]]:
    """Spell the actions of a table of pairs, each distinct action once."""
    actions, places = distinct_actions(mdp, pairs)
    table: list[list[str]] = np.array(list(map(spell, actions)), object)[places].tolist()
    return table


def _csv_action(action: Action) -> str:
    return csv_field(str(action))


def _csv_cells(column: Column) -> Iterable[str]:
    values = column.tolist()
    if column.dtype.kind == "U":
        texts = {text: csv_field(text) for text in set(values)}
        return (texts[text] for text in values)
    return map(repr, values) if column.dtype.kind in "if" else map(csv_cell, values)


def _summary(evaluation: Evaluation) -> dict[str, Any]:
    solution = evaluation if isinstance(evaluation, Solution) else None
    stats = asdict(evaluation.stats)
    fields = {
        "title": evaluation.mdp.title,
        "criterion": evaluation.criterion,
        "minimize": evaluation.minimize,
        **setting_fields(evaluation.mdp, evaluation._objective),
        "order": solution.order if solution else None,
        "degree": evaluation.degree if evaluation.value is None else None,
        "initial": evaluation.mdp.initial,
        "warnings": stats.pop("warnings"),
        "stats": stats,
    }
    if solution:
        fields["certificate"] = _certificate(solution)
    if solution and solution._limits:
        fields["constraints"] = [
            constraint_fields(limit.constraint) | {"mean": limit.mean, "price": limit.price}
            for limit in solution._limits
        ]
    if fields.get("constraints") or evaluation.mix:
        fields["lots"] = [
            {"state": evaluation.mdp.state(state), "actions": lot_records(evaluation, state)}
            for state in evaluation.mix
        ]
    if solution and solution.exact:
        fields["exact"] = {"statement": solution.exact.statement, "rounded": solution.exact.rounded}
    return fields


def _certificate(solution: Solution) -> dict[str, Any]:
    """Say which figures are proved and which are estimates, with the initial state's bounds."""
    bounds, initial, names = solution.certificate, solution.mdp.initial, list(_worth(solution))
    proved = names if solution.exact else names[:1] if bounds._is_narrow else []
    return {
        "of": names[0],
        "low": float(bounds.low[initial]),
        "high": float(bounds.high[initial]),
        "width": bounds._width,
        "proved": proved,
        "estimated": [name for name in names if name not in proved],
    }


def _json_records(
    evaluation: Evaluation,
    states: slice,
    worth: dict[str, Floats],
    fractions: dict[str, Sequence[Fraction | float]],
) -> Iterator[str]:
    mdp = evaluation.mdp
    variables = mdp._notes.states.columns(np.arange(states.start, states.stop))
    actions = _action_texts(mdp, np.atleast_2d(evaluation._schedule)[:, states], _json_action)
    state = _json_objects([_json_fields(name, column) for name, column in variables.items()])
    fields: list[Iterable[str]] = [(f'"state": {text}' for text in state), actions[0]]
    fields += [_json_fields(name, values[states]) for name, values in worth.items()]
    if fractions:
        exact = [
            _json_fields(name, np.array(list(map(fraction_text, values[states])), object))
            for name, values in fractions.items()
        ]
        fields.append(f'"exact": {text}' for text in _json_objects(exact))
    if evaluation._objective.criterion == "horizon":
        periods = map("}, {".join, zip(*actions, strict=True))
        fields.append(f'"periods": [{{{text}}}]' for text in periods)
    return _json_objects(fields)


def _json_action(action: Action) -> str:
    return json.dumps({"action": action.name, "arguments": action.arguments})[1:-1]


def _json_fields(name: str, column: Column) -> Iterator[str]:
    """Write `"name": value` for each value."""
    key, values = json.dumps(name), column.tolist()
    if column.dtype.kind in "if" and np.isfinite(column).all():
        return (f"{key}: {value!r}" for value in values)
    fields = {value: f"{key}: {json.dumps(json_ready(value))}" for value in set(values)}
    return (fields[value] for value in values)


def _json_objects(fields: Sequence[Iterable[str]]) -> Iterator[str]:
    return ("{" + ", ".join(row) + "}" for row in zip(*fields, strict=True))
