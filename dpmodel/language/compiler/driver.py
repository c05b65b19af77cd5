"""Compiles a checked model to an `MDP`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dpmodel import syntax
from dpmodel.errors import ModelError
from dpmodel.language.compiler.budget import Budget
from dpmodel.language.compiler.build import Built, build, compiling, per_state, to_error
from dpmodel.language.compiler.doubts import doubts
from dpmodel.language.compiler.durations import durations
from dpmodel.language.compiler.events import with_rates_on_every_path
from dpmodel.language.compiler.expressions import Evaluator
from dpmodel.language.compiler.faults import Fault, blaming
from dpmodel.language.compiler.frames import Frame
from dpmodel.language.compiler.pairs import Pairs
from dpmodel.language.compiler.params import default_values, plain_params, set_params
from dpmodel.language.compiler.policies import PolicyReader
from dpmodel.language.compiler.rational import Layout, Recompiler
from dpmodel.language.compiler.unrolling import Unrolled
from dpmodel.language.compiler.values import floats
from dpmodel.language.program import CheckedProgram, HostFunctions
from dpmodel.mdp import MDP, Notes
from dpmodel.mdp.constraints import Constraint
from dpmodel.mdp.durations import Durations
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.rates import Rates, uniformized
from dpmodel.mdp.staged import StagedSystem
from dpmodel.mdp.system import Integers, System
from dpmodel.progress import ProgressCallback

_FLAT_ONLY = {syntax.Rates, syntax.Duration, syntax.Constraint, syntax.Branch}


@dataclass(frozen=True)
class Compiled:
    """A compiled model, and what looked odd in it."""

    mdp: MDP
    warnings: tuple[str, ...]  # for whoever checks it
    alarms: tuple[str, ...]  # for whoever compiles it


def compile_program(
    program: CheckedProgram,
    *,
    params: Mapping[str, Any],
    functions: HostFunctions,
    reachable: bool,
    progress: ProgressCallback | None,
) -> Compiled:
    """Compile a model. The names in `params` must be those of its params."""
    evaluator = Evaluator(program, functions, Budget(program.limits, progress))
    kinds = set(map(type, program.tree.walk()))
    with compiling(program):
        given = plain_params(program, params)
        set_params(program, evaluator, given)
        objective = _objective(program, evaluator, kinds)
        constraints = tuple(_constraint(c, evaluator) for c in program.declared(syntax.Constraint))
        ended = with_rates_on_every_path(program) if syntax.Rates in kinds else program
        unrolled = Unrolled(ended, evaluator)
        flat = unrolled.program
        built = build(unrolled, reachable, may_stage=not reachable and not kinds & _FLAT_ONLY)
        system, time = _timed(flat, built, kinds)
        terminals, titles = flat.declared(syntax.Terminal), flat.declared(syntax.Title)
        states, layout = built.states, Layout.of(built)
        again = Recompiler(program, given, dict(functions), evaluator.files, reachable, layout)
        notes = Notes(
            states=layout.states,
            actions=built.pairs.names,
            title=titles[0].text if titles else None,
            initial=built.initial,
            objective=objective,
            terminal=per_state(terminals[0].value, states, "the terminal value")
            if terminals
            else None,
            state_reports={
                report.quantity.name: per_state(report.value, states, "a report")
                for report in flat.declared(syntax.Report)
            },
            pair_reports=built.pairs.reports,
            policies=_policies(unrolled, built),
            rational=again,
            time=time,
            constraints=constraints,
            chance_reports=again.chance_reports,
        )
    warning = program.source.warning
    alarms = [warning(node, text, hint=hint) for (text, hint), node in evaluator.doubts.items()]
    return Compiled(_checked(system, notes, program), tuple(doubts(flat, built)), tuple(alarms))


def default_params(program: CheckedProgram, functions: HostFunctions) -> dict[str, Any]:
    """Return the params' own values, but for those that cannot be computed."""
    with compiling(program):
        return default_values(program, Evaluator(program, functions, Budget(program.limits)))


def _system(pairs: Pairs) -> System:
    results, rows = pairs.results, pairs.rows
    return System(
        pair_starts=pairs.starts,
        rewards=results.rewards,
        pair_rows=results.row_numbers,
        row_starts=rows.starts,
        targets=rows.targets,
        weights=rows.weights,
        leaks=rows.leaks,
    )


def _timed(
    program: CheckedProgram, built: Built, kinds: set[type[syntax.Node]]
) -> tuple[System | StagedSystem, Rates | Durations | None]:
    if not isinstance(built.pairs, Pairs):
        return built.pairs.system, None
    if syntax.Duration in kinds:
        return _system(built.pairs), durations(program, built.states, built.pairs.starts)
    if syntax.Rates not in kinds:
        return _system(built.pairs), None
    try:
        return uniformized(_system(built.pairs))
    except ModelError as error:
        raise Fault(str(error)).at(_first(syntax.Rates, program)) from None


def _checked(system: System | StagedSystem, notes: Notes, program: CheckedProgram) -> MDP:
    try:
        return MDP(system, notes)
    except ModelError as error:
        if not isinstance(notes.time, Durations):
            raise
        raise program.source.error(_first(syntax.Duration, program), str(error)) from None


def _first(kind: type, program: CheckedProgram) -> syntax.Node:
    return next((node for node in program.tree.walk() if isinstance(node, kind)), program.tree)


def _constraint(node: syntax.Constraint, evaluator: Evaluator) -> Constraint:
    bound = evaluator.amounts(node.bound, Frame(1), "the bound of a constraint")
    return Constraint(node.quantity.name, node.operator == "<=", float(bound[0]))


def _objective(
    program: CheckedProgram, evaluator: Evaluator, kinds: set[type[syntax.Node]]
) -> Objective:
    goals = program.declared(syntax.Goal)
    if not goals:
        return Objective("average") if kinds & {syntax.Duration, syntax.Constraint} else Objective()
    goal, criterion = goals[0], goals[0].criterion.name
    fields = {"order": ["order"], "discounted": ["discount"], "horizon": ["horizon", "discount"]}
    numbers: dict[str, Any] = {}
    for name, node in zip(fields.get(criterion, []), goal.arguments, strict=False):
        value = evaluator.numbers(node, Frame(1))
        with blaming(node):
            number = (
                floats(value)
                if name == "discount"
                else evaluator.arithmetic.whole(value, f"the {name}")
            )
        numbers[name] = number.item()
    try:
        return Objective(criterion, goal.minimize, **numbers)
    except ModelError as error:
        raise Fault(str(error)).at(goal) from None


def _policies(unrolled: Unrolled, built: Built) -> dict[str, Integers | ModelError]:
    program, reader = unrolled.program, PolicyReader(built.states, built.pairs)
    policies: dict[str, Integers | ModelError] = {}
    for policy in program.declared(syntax.Policy):
        try:
            policies[policy.identifier.name] = reader.numbers(unrolled.policy(policy))
        except Fault as fault:
            policies[policy.identifier.name] = to_error(fault.at(policy.identifier), program)
    return policies
