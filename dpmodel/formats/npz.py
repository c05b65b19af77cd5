"""Our own format: a compiled model with all its names, as `docs/formats.md` lays it out.

Files of every released version must load for ever. A change that an older reader could safely
ignore adds a key or an array; any other change raises VERSION.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpmodel.errors import ModelError
from dpmodel.formats.archive import ArrayReader, DamageError, write_arrays
from dpmodel.formats.atomic import write_bytes
from dpmodel.formats.invariants import checked_mdp
from dpmodel.mdp import MDP, Notes
from dpmodel.mdp.constraints import Constraint
from dpmodel.mdp.durations import Durations, Outcomes
from dpmodel.mdp.names import ActionKind, ActionNames, Column, StateNames, Variable
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.rates import Rates
from dpmodel.mdp.staged import Move, Stage, StagedSystem
from dpmodel.mdp.system import Integers, System

VERSION = 2  # which adds time, constraints and stages; a model with none is written as version 1

_PAIR_ARRAYS = {"pair_starts": "int64", "rewards": "float64"}
_STAGE_ARRAYS = {"starts": "int64", "targets": "int32", "weights": "float64", "leaks": "float64"}
_MOVE_ARRAYS = ("counts", "bases", "offsets", "ends")  # of int32
_SYSTEM_ARRAYS = _PAIR_ARRAYS | {
    "pair_rows": "int32",
    "row_starts": "int64",
    "targets": "int32",
    "weights": "float64",
    "leaks": "float64",
}
_OUTCOME_ARRAYS = {
    "outcome_pairs": "int64",
    "outcome_targets": "int64",
    "outcome_lengths": "float64",
    "outcome_chances": "float64",
}
_COLUMN_TYPES = ("int64", "float64", "text")


def write_npz(mdp: MDP, path: Path) -> None:
    system, is_flat = mdp._held, isinstance(mdp._held, System)
    arrays = {name: getattr(system, name) for name in (_SYSTEM_ARRAYS if is_flat else _PAIR_ARRAYS)}
    header: dict[str, Any] = {"rounding": system.rounding} if isinstance(system, System) else {}
    header |= _describe_notes(mdp._notes, arrays)
    additions = _describe_additions(mdp._notes, arrays)
    if isinstance(system, StagedSystem):
        additions |= _describe_moves(system.moves, arrays)
    elif (actions := mdp._notes.actions) is not None:
        arrays[str(header["action_codes"])] = actions.codes.astype(np.int32, copy=False)
    header |= additions
    front = {
        "format_version": np.array(VERSION if additions else 1, np.int64),
        "header": np.array(json.dumps(header, default=np.generic.item).encode("ascii")),
    }
    with write_bytes(path) as stream:
        write_arrays(stream, front | arrays)


def _describe_notes(notes: Notes, arrays: dict[str, NDArray[Any]]) -> dict[str, Any]:
    """Return the header, which mentions by name each array that this adds to `arrays`."""

    def store(stem: str, array: NDArray[Any] | None) -> str | None:
        if array is None:
            return None
        name = f"{stem}_{len(arrays)}"
        arrays[name] = array
        return name

    def listed(stem: str, columns: Mapping[str, NDArray[Any]]) -> list[dict[str, Any]]:
        return [{"name": name, "values": store(stem, column)} for name, column in columns.items()]

    def policy(name: str, numbers: Integers | ModelError) -> dict[str, Any]:
        if isinstance(numbers, ModelError):
            place = {"line": numbers.line, "column": numbers.column}
            return {"name": name, "error": str(numbers), **place}
        return {"name": name, "values": store("policy", numbers.astype(np.int64, copy=False))}

    goal, actions = notes.objective, notes.actions
    return {
        "title": notes.title,
        "initial": notes.initial,
        "objective": {
            "criterion": goal.criterion,
            "minimize": bool(goal.minimize),
            "order": goal.order,
            "discount": None if goal.discount is None else float(goal.discount),
            "horizon": goal.horizon,
        },
        "variables": listed("variable", {v.name: v.values for v in notes.states.variables}),
        "state_codes": store("state_codes", notes.states.codes),
        "actions": [
            {"name": kind.name, "size": kind.size, "arguments": listed("argument", kind.arguments)}
            for kind in (actions.kinds if actions else ())
        ],
        "action_codes": store("action_codes", actions.codes if actions else None),
        "action_numbers": store("action_numbers", notes.numbers),
        "terminal": store("terminal", notes.terminal),
        "state_reports": listed("state_report", notes.state_reports),
        "pair_reports": listed("pair_report", notes.pair_reports),
        "chance_reports": None if notes.chance_reports is None else sorted(notes.chance_reports),
        "policies": [policy(name, numbers) for name, numbers in notes.policies.items()],
    }


def _describe_additions(notes: Notes, arrays: dict[str, NDArray[Any]]) -> dict[str, Any]:
    """Return the keys that a reader of version 1 would ignore, and so solve another problem."""
    keys: dict[str, Any] = {}
    if isinstance(time := notes.time, Rates):
        keys["clock"] = time.clock
    if isinstance(time, Durations):
        keys["durations"] = "durations"
        arrays["durations"] = time.means
        for (name, dtype), column in zip(_OUTCOME_ARRAYS.items(), time.drawn, strict=True):
            arrays[name] = column.astype(dtype, copy=False)
    if notes.constraints:
        keys["constraints"] = [
            {"report": each.report, "at_most": bool(each.at_most), "bound": float(each.bound)}
            for each in notes.constraints
        ]
    return keys


def _describe_moves(moves: tuple[Move, ...], arrays: dict[str, NDArray[Any]]) -> dict[str, Any]:
    """A stage that several moves share is stored once."""

    def stored(owner: Move | Stage, fields: Iterable[str]) -> dict[str, str]:
        names = {field: f"{field}_{len(arrays)}" for field in fields}
        arrays.update({name: getattr(owner, field) for field, name in names.items()})
        return names

    stages = list(dict.fromkeys(stage for move in moves for stage in move.stages))
    return {
        "stages": [
            {"before": s.before, "consumed": s.consumed, "columns": s.n_columns}
            | stored(s, _STAGE_ARRAYS)
            for s in stages
        ],
        "moves": [
            {"stages": [stages.index(stage) for stage in move.stages]} | stored(move, _MOVE_ARRAYS)
            for move in moves
        ],
    }


def read_npz(path: Path) -> MDP:
    try:
        with path.open("rb") as stream:
            arrays = ArrayReader(stream)
            _check_version(path, arrays)
            header = _Record(_read_header(arrays), arrays)
            return checked_mdp(_read_system(header), _read_notes(header))
    except DamageError as error:
        raise ModelError(f"{path} is damaged: {error}") from None
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None


def _check_version(path: Path, arrays: ArrayReader) -> None:
    if "format_version" not in arrays:
        raise ModelError(
            f"{path} has no format_version, so dpmodel did not write it, or it is damaged; "
            "for arrays of your own, use MDP.from_pairs or MDP.from_arrays"
        )
    version = arrays.take("format_version")
    if version.dtype.kind not in "iu" or version.size != 1 or version.item() < 1:
        raise DamageError("its format_version is not a whole number from 1 up")
    if version.item() > VERSION:
        raise ModelError(
            f"{path} has format version {version.item()}, from a later dpmodel; "
            f"this one reads up to version {VERSION}, so upgrade it"
        )


def _read_header(arrays: ArrayReader) -> object:
    try:
        return json.loads(arrays.take("header").tobytes())
    except (ValueError, RecursionError):
        raise DamageError("its header is not JSON") from None


@dataclass(frozen=True)
class _Record:
    """An object of the header, whose fields are checked as they are read."""

    fields: object
    arrays: ArrayReader

    def get(self, key: str, *kinds: type | None) -> Any:
        """Return a field of one of these types. If None is among them, it may be absent."""
        value = self.fields.get(key) if isinstance(self.fields, dict) else None
        if (None if value is None else type(value)) not in kinds:
            raise DamageError(f"its header has no valid '{key}'")
        if isinstance(value, str) and value != value.encode(errors="replace").decode():
            raise DamageError(f"the '{key}' in its header is not text")
        return value

    def named(self, key: str) -> dict[str, "_Record"]:
        records = self.records(key)
        named = {record.get("name", str): record for record in records}
        if len(named) < len(records):
            raise DamageError(f"two of its {key} have the same name")
        return named

    def records(self, key: str) -> list["_Record"]:
        return [_Record(item, self.arrays) for item in self.get(key, list)]

    def whole_numbers(self, key: str) -> tuple[int, ...]:
        if not all(type(item) is int and item >= 0 for item in self.get(key, list)):
            raise DamageError(f"its header has no valid '{key}'")
        return tuple(self.get(key, list))

    def optional_names(self, key: str) -> frozenset[str] | None:
        if (names := self.get(key, list, None)) is None:
            return None
        if not all(isinstance(name, str) for name in names):
            raise DamageError(f"its header has no valid '{key}'")
        return frozenset(names)

    def columns(self, key: str, *types: str) -> dict[str, Column]:
        return {
            name: self.array(record.get("values", str), *types)
            for name, record in self.named(key).items()
        }

    def optional_array(self, key: str, *types: str) -> NDArray[Any] | None:
        name = self.get(key, str, None)
        return None if name is None else self.array(name, *types)

    def array(self, name: str, *types: str) -> NDArray[Any]:
        array = self.arrays.take(name)
        if (
            array.ndim != 1
            or ("text" if array.dtype.kind == "U" else array.dtype.name) not in types
        ):
            raise DamageError(f"the array {name!r} is not a list of {' or '.join(types)}")
        array.flags.writeable = False
        return array


def _read_system(header: _Record) -> System | StagedSystem:
    if header.get("moves", list, None) is not None:
        pairs = [header.array(*item) for item in _PAIR_ARRAYS.items()]
        return StagedSystem(pairs[0], pairs[1], _read_moves(header))
    arrays = {name: header.array(name, dtype) for name, dtype in _SYSTEM_ARRAYS.items()}
    return System(**arrays, rounding=header.get("rounding", float))


def _read_moves(header: _Record) -> tuple[Move, ...]:
    moves: list[Move] = []
    try:
        stages = [_read_stage(record) for record in header.records("stages")]
        for record in header.records("moves"):
            if max(numbers := record.whole_numbers("stages"), default=-1) >= len(stages):
                raise DamageError("a move has a stage that does not exist")
            parts = {name: record.array(record.get(name, str), "int32") for name in _MOVE_ARRAYS}
            # Products pass the last stages of several moves once, if those have the same ends.
            same = (move.ends for move in moves if np.array_equal(move.ends, parts["ends"]))
            parts["ends"] = next(same, parts["ends"])
            moves.append(Move(stages=tuple(stages[k] for k in numbers), **parts))
    except ValueError as error:
        raise DamageError(str(error)) from None
    return tuple(moves)


def _read_stage(record: _Record) -> Stage:
    shape = record.whole_numbers("before"), record.whole_numbers("consumed")
    parts = (record.array(record.get(name, str), dtype) for name, dtype in _STAGE_ARRAYS.items())
    return Stage(*shape, record.get("columns", int), *parts)


def _read_notes(header: _Record) -> Notes:
    variables = tuple(
        Variable(*item) for item in header.columns("variables", *_COLUMN_TYPES).items()
    )
    kinds = tuple(
        ActionKind(name, kind.columns("arguments", *_COLUMN_TYPES), kind.get("size", int))
        for name, kind in header.named("actions").items()
    )
    narrow = () if header.get("moves", list, None) is None else ("int8", "int16")
    action_codes = header.optional_array("action_codes", "int32", *narrow)
    return Notes(
        states=StateNames(variables, header.optional_array("state_codes", "int64")),
        actions=None if action_codes is None else ActionNames(kinds, action_codes),
        numbers=header.optional_array("action_numbers", "int64"),
        title=header.get("title", str, None),
        initial=header.get("initial", int),
        objective=_read_objective(_Record(header.get("objective", dict), header.arrays)),
        terminal=header.optional_array("terminal", "float64"),
        state_reports=header.columns("state_reports", "float64"),
        pair_reports=header.columns("pair_reports", "float64"),
        policies={name: _read_policy(item) for name, item in header.named("policies").items()},
        time=_read_time(header),
        constraints=tuple(
            _read_constraint(_Record(item, header.arrays))
            for item in header.get("constraints", list, None) or ()
        ),
        chance_reports=header.optional_names("chance_reports"),
    )


def _read_time(header: _Record) -> Rates | Durations | None:
    clock, means = header.get("clock", float, None), header.optional_array("durations", "float64")
    if means is None:
        return None if clock is None else Rates(clock)
    if clock is not None:
        raise DamageError("it has both rates and durations")
    return Durations(means, Outcomes(*(header.array(*item) for item in _OUTCOME_ARRAYS.items())))


def _read_constraint(record: _Record) -> Constraint:
    fields = record.get("report", str), record.get("at_most", bool), record.get("bound", float)
    try:
        return Constraint(*fields)
    except ModelError as error:
        raise DamageError(str(error)) from None


def _read_objective(record: _Record) -> Objective:
    criterion = record.get("criterion", str)
    discounts = criterion in ("discounted", "horizon")
    try:
        return Objective(
            criterion,
            record.get("minimize", bool),
            order=record.get("order", int if criterion == "order" else None),
            discount=record.get("discount", float if discounts else None, None),
            horizon=record.get("horizon", int if criterion == "horizon" else None),
        )
    except ModelError as error:
        raise DamageError(str(error)) from None


def _read_policy(record: _Record) -> Integers | ModelError:
    if (message := record.get("error", str, None)) is not None:
        return ModelError(message, record.get("line", int, None), record.get("column", int, None))
    return record.array(record.get("values", str), "int64")
