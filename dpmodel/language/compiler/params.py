"""Gives the params their values: the host's, or else the model's own."""

from collections.abc import Mapping
from typing import Any

from dpmodel import syntax
from dpmodel.language.compiler.expressions import Evaluator
from dpmodel.language.compiler.faults import Fault, Unsettled
from dpmodel.language.compiler.frames import Frame
from dpmodel.language.compiler.host import plain
from dpmodel.language.compiler.values import Value
from dpmodel.language.program import CheckedProgram
from dpmodel.language.source import did_you_mean
from dpmodel.text.doubts import warn


def plain_params(program: CheckedProgram, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the host's values that later changes to them cannot touch."""
    values = {}
    for param in program.declared(syntax.Param):
        if (name := param.identifier.name) in given:
            try:
                values[name] = plain(given[name])
            except Fault as fault:
                raise _unfit(param, fault) from None
    return values


def set_params(program: CheckedProgram, evaluator: Evaluator, given: Mapping[str, Any]) -> None:
    """Evaluate the params in order, with the plain values of `given` in their place."""
    for param in program.declared(syntax.Param):
        name = param.identifier.name
        if name not in given:
            evaluator.params[name] = evaluator.evaluate(param.value, Frame(1))
            continue
        try:
            evaluator.params[name] = _given_value(param, given[name], program, evaluator)
        except Fault as fault:
            raise _unfit(param, fault) from None


def _given_value(
    param: syntax.Param, value: Any, program: CheckedProgram, evaluator: Evaluator
) -> Value:
    default = param.value
    is_label = isinstance(default, syntax.Name) and default.name in program.labels
    if isinstance(value, str) and is_label and value not in program.labels:
        raise Fault(f"'{value}' is no label", hint=did_you_mean(value, program.labels))
    return evaluator.host.column([value])


def _unfit(param: syntax.Param, fault: Fault) -> Fault:
    message = f"the value given for {param.identifier.name} does not fit: {fault.message}"
    return Fault(message, hint=fault.hint).at(param.identifier)


def default_values(program: CheckedProgram, evaluator: Evaluator) -> dict[str, Any]:
    """Return the plain value of each param that has one, and warn of those that are faulty."""
    values = {}
    for param in program.declared(syntax.Param):
        name = param.identifier.name
        try:
            evaluator.params[name] = evaluator.evaluate(param.value, Frame(1))
            values[name] = evaluator.host.python(evaluator.params[name])
        except Unsettled:
            continue
        except Fault as fault:
            message = f"the param '{name}' is left out: {fault.message}"
            warn(program.source.warning(fault.node or param.identifier, message, hint=fault.hint))
    return values
