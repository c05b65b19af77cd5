"""The phases from a checked model to its arrays, in doubles or in fractions."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpmodel import syntax
from dpmodel.errors import ModelError
from dpmodel.language.compiler.bodies import Body
from dpmodel.language.compiler.choices import Choices
from dpmodel.language.compiler.faults import Fault, blaming
from dpmodel.language.compiler.nature import Nature
from dpmodel.language.compiler.pairs import PairBuilder, Pairs, count_pairs, reported
from dpmodel.language.compiler.reachable import Search
from dpmodel.language.compiler.space import Space, States
from dpmodel.language.compiler.staging.assembly import Staged
from dpmodel.language.compiler.staging.choice import flat_or_staged
from dpmodel.language.compiler.substitution import Turn
from dpmodel.language.compiler.unrolling import Unrolled
from dpmodel.language.compiler.values import Numbers
from dpmodel.language.program import CheckedProgram
from dpmodel_core.base.machine import retain_scratch


def to_error(fault: Fault, program: CheckedProgram) -> ModelError:
    """Word a fault. One with no place of its own is laid on the first state variable."""
    when = None
    if fault.frame is not None and fault.case is not None:
        when = fault.frame.explain(fault.case)
    if when and fault.after:
        when += f" (in nature, after {fault.after})"
    node = fault.node or program.declared(syntax.State)[0].identifier
    if isinstance(node.span, Turn):
        when = ", ".join(filter(None, [when, node.span.values]))
    return program.source.error(node, fault.message, when=when, hint=fault.hint)


@contextmanager
def compiling(program: CheckedProgram) -> Iterator[None]:
    """Turn faults into errors. NumPy need not warn: whatever is not finite is found in the end."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Fault as fault:
        raise to_error(fault, program) from fault.__cause__


@dataclass(frozen=True)
class Built:
    """The numbers of a model."""

    states: States
    initial: int
    pairs: Pairs | Staged
    work: int  # on the pairs


def build(unrolled: Unrolled, reachable: bool, may_stage: bool = False) -> Built:
    """List the states, and then their pairs."""
    retain_scratch()
    program, evaluator = unrolled.program, unrolled.evaluator
    space, budget = Space(program, evaluator), evaluator.budget
    actions = [Choices(action, evaluator) for action in program.declared(syntax.Action)]
    nature = next(iter(program.declared(syntax.Nature)), None)

    codes = None if reachable else space.list_states()
    initial = space.initial(program.declared(syntax.Initial), codes)
    if reachable:
        moves = [(choices, Body(choices.action, evaluator, space)) for choices in actions]
        search = Search(space, moves, Body(nature, evaluator, space) if nature else None)
        codes = search.run(initial)
    states = States(space, codes)

    work_on_states = budget.work + budget.spared
    written = unrolled.written  # a report exists even if the params rule out all that adds to it
    reports = reported([*written.declared(syntax.Action), *written.declared(syntax.Nature)])
    flat = partial(_flat, actions, nature, states, reports)
    pairs = flat_or_staged(program, states, reports, flat) if may_stage else flat()
    start = int(states.number(np.array([initial]))[0])
    work = budget.work + budget.spared - work_on_states
    return Built(states, start, pairs, work)


def _flat(
    actions: list[Choices], node: syntax.Nature | None, states: States, reports: list[str]
) -> Pairs:
    """Run the actions for each pair, and then nature."""
    space, evaluator = states.space, states.space.evaluator
    starts, totals = count_pairs(actions, states)
    nature = Nature(Body(node, evaluator, space, states.number), states) if node else None
    number, unfinished = (nature.number, nature.earns) if nature else (np.asarray, [])
    builder = PairBuilder(states, starts, reports, number, unfinished)
    for choices, total in zip(actions, totals, strict=True):
        body = Body(choices.action, evaluator, space, None if nature else states.number)
        builder.add(choices, body, total)
    if node is None or nature is None:
        return builder.finish()
    with blaming(node):
        return nature.follow(builder.finish())


def per_state(node: syntax.Expression, states: States, what: str) -> Numbers:
    """Evaluate a quantity in every state."""
    evaluator = states.space.evaluator
    evaluate = partial(evaluator.amounts, node, what=what)
    with blaming(node):
        evaluator.budget.keep(8 * states.count, "its reports")
        amounts = np.zeros(states.count, evaluator.arithmetic.dtype)
        for part, frame in states.chunks():
            for cases, found in evaluator.budget.in_chunks(id(node), frame, evaluate):
                amounts[part][cases] = found
                stage = f"compiling line {node.span.line}"
                evaluator.budget.advance(stage, part.start + cases.stop, states.count)
    return amounts
