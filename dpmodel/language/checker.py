"""Checks all that can be told of a model without computing a value."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import assert_never

from dpmodel import syntax
from dpmodel.language import messages
from dpmodel.language.check_expressions import ExpressionChecker, Place
from dpmodel.language.check_time import check_time
from dpmodel.language.extent import check_extent
from dpmodel.language.limits import Limits
from dpmodel.language.program import CheckedProgram
from dpmodel.language.scope import Kind, Scope, Symbol
from dpmodel.language.signatures import CRITERIA, DISTRIBUTIONS
from dpmodel.language.source import Source, did_you_mean

_SINGLE = {
    syntax.Title: "title",
    syntax.Nature: "nature block",
    syntax.Terminal: "terminal value",
    syntax.Goal: "criterion",
}


def check(
    tree: syntax.Program, source: Source, limits: Limits, base_dir: Path | None
) -> CheckedProgram:
    check_extent(tree.declarations, source, limits)
    checker = _Checker(tree, source)
    for declaration in tree.declarations:
        checker.declaration(declaration)
    checker.check_complete()
    check_time(tree, source)
    return CheckedProgram(
        tree,
        source,
        limits,
        labels=tuple(checker.scope.labels),
        base_dir=base_dir,
        host_calls=tuple(checker.expressions.host_calls.values()),
        misuses=tuple(checker.expressions.misuses.items()),
        unused_params=checker.unused_params(),
    )


class _Checker:
    def __init__(self, tree: syntax.Program, source: Source) -> None:
        self.scope = Scope(tree, source)
        self.expressions = ExpressionChecker(self.scope, source)
        self._tree = tree
        self._source = source
        self._singles: dict[type, syntax.Node] = {}
        self._actions: dict[str, syntax.Action] = {}
        self._policies: dict[str, syntax.Policy] = {}
        self._state_reports: dict[str, syntax.Report] = {}
        self._body_reports: dict[str, syntax.Report] = {}
        self._initial: set[str] = set()

    def check_complete(self) -> None:
        end = self._tree.span.end
        if not any(symbol.kind is Kind.STATE for symbol in self.scope.globals.values()):
            raise messages.NO_STATE.at(self._source, self._source.span(end, end))
        if not self._actions:
            raise messages.NO_ACTION.at(self._source, self._source.span(end, end))

    def unused_params(self) -> tuple[syntax.Identifier, ...]:
        names = (n.identifier for n in self._tree.declarations if isinstance(n, syntax.Param))
        return tuple(name for name in names if not self.scope.globals[name.name].is_used)

    # Declarations

    def declaration(self, node: syntax.Declaration) -> None:
        self._check_single(node)
        match node:
            case syntax.Title() | syntax.Include():
                pass
            case syntax.Param():
                self.expressions.check(node.value, Place(constant="a param"))
                self.scope.declare(node.identifier, Symbol(Kind.PARAM, node.identifier))
            case syntax.Func():
                self._func(node)
            case syntax.State():
                self._state(node)
            case syntax.Require():
                self.expressions.number(node.condition, Place())
            case syntax.Initial():
                self._initial_state(node)
            case syntax.Action():
                self._action(node)
            case syntax.Nature():
                self._block(node.body)
            case syntax.Report():
                self._refuse_repeat(node.quantity, "a report", self._state_reports)
                self._refuse_repeat(node.quantity, "a report", self._body_reports)
                self._state_reports[node.quantity.name] = node
                self.expressions.number(node.value, Place())
            case syntax.Policy():
                self._refuse_repeat(node.identifier, "a policy", self._policies)
                self._policies[node.identifier.name] = node
                self._rule(node.rule)
            case syntax.Terminal():
                self.expressions.number(node.value, Place())
            case syntax.Goal():
                self._goal(node)
            case syntax.Constraint():
                self._constraint(node)
            case _:
                assert_never(node)

    def _check_single(self, node: syntax.Node) -> None:
        if type(node) in _SINGLE:
            first = self._singles.setdefault(type(node), node)
            if first is not node:
                line = self._source.line(first, node)
                raise messages.ONLY_ONE.at(self._source, node, _SINGLE[type(node)], line)

    def _refuse_repeat(
        self, name: syntax.Identifier, kind: str, earlier: Mapping[str, syntax.Node]
    ) -> None:
        if name.name in earlier:
            line = self._source.line(earlier[name.name], name)
            raise messages.DECLARED_TWICE.at(self._source, name, name.name, kind, line)

    def _func(self, node: syntax.Func) -> None:
        place = Place()
        with self.scope.block():
            for parameter in node.parameters:
                self.scope.declare(parameter, Symbol(Kind.ARGUMENT, parameter), may_hide=True)
            self.expressions.check(node.value, place)
        self.scope.declare(node.identifier, Symbol(Kind.FUNC, node, state=place.state))

    def _state(self, node: syntax.State) -> None:
        place = Place(constant="the domain of a state variable", hint=messages.STATE_IN_DOMAIN_HINT)
        symbol = self._variable(Kind.STATE, node, place)
        self.scope.declare(node.identifier, replace(symbol, state=node.identifier.name))

    def _variable(self, kind: Kind, node: syntax.State | syntax.Binding, place: Place) -> Symbol:
        """Check the domain of a state variable or an argument, and any index that it has."""
        if not isinstance(node, syntax.StateVector | syntax.VectorBinding):
            self.expressions.check(node.domain, place)
            labels = self.expressions.holds_labels(node.domain)
            return Symbol(kind, node, holds_labels=labels, varies=True)
        with self.scope.block():
            index_place = Place(constant="the index of a vector")
            if isinstance(node.index, syntax.Binding):
                self.expressions.bind(node.index, index_place, may_hide=True)
            else:
                self.expressions.check(node.index, index_place)
            self.expressions.check(node.domain, place)
        return Symbol(kind, node, is_vector=True, varies=True)

    def _initial_state(self, node: syntax.Initial) -> None:
        for setting in node.settings:
            symbol = self.expressions.state_variable(setting.variable)
            self._give(setting, symbol.is_vector, self._initial)
            self.expressions.check(setting.value, Place(constant="the initial state"))

    def _give(self, setting: syntax.Setting, is_vector: bool, given: set[str]) -> None:
        """Note a setting. Which elements of a vector are given shows only on compiling."""
        name = setting.variable
        if isinstance(setting, syntax.ElementSetting):
            if not is_vector:
                raise messages.NOT_A_VECTOR.at(self._source, name, name.name)
            self.expressions.check(setting.index, Place(constant="the index of a setting"))
        elif name.name in given:
            raise messages.GIVEN_TWICE.at(self._source, name, name.name)
        given.add(name.name)

    def _action(self, node: syntax.Action) -> None:
        self._refuse_repeat(node.identifier, "an action", self._actions)
        self._actions[node.identifier.name] = node
        with self.scope.block():
            for argument in node.arguments:
                symbol = self._variable(Kind.ARGUMENT, argument, Place())
                self.scope.declare(argument.variable, symbol)
            if node.condition is not None:
                self.expressions.number(node.condition, Place())
            self._block(node.body)

    def _goal(self, node: syntax.Goal) -> None:
        name = node.criterion.name
        if name not in CRITERIA:
            hint, known = did_you_mean(name, CRITERIA), ", ".join(CRITERIA)
            hint = messages.GOAL_HINT if name in ("until", "reach") else hint
            raise messages.UNKNOWN_CRITERION.at(
                self._source, node.criterion, name, known, hint=hint
            )
        self.expressions.count_arguments(node, name, CRITERIA[name], len(node.arguments))
        for argument in node.arguments:
            self.expressions.number(argument, Place(constant="the criterion"))

    def _constraint(self, node: syntax.Constraint) -> None:
        if node.operator not in ("<=", ">="):
            raise messages.BAD_BOUND.at(self._source, node, node.operator)
        self.expressions.number(node.bound, Place(constant="the bound of a constraint"))
        if (name := node.quantity.name) not in self._reports:
            hint = did_you_mean(name, self._reports)
            raise messages.UNKNOWN_REPORT.at(self._source, node.quantity, name, hint=hint)

    @cached_property
    def _reports(self) -> list[str]:
        return [node.quantity.name for node in self._tree.walk() if isinstance(node, syntax.Report)]

    # Statements

    def _block(self, statements: syntax.Block) -> None:
        with self.scope.block():
            for statement in statements:
                self._statement(statement, Place(in_body=True))

    def _statement(self, node: syntax.Statement, place: Place) -> None:
        match node:
            case syntax.Let():
                self.expressions.let(node, place)
            case syntax.Draw():
                self._draw(node, place)
            case syntax.Assign():
                self.expressions.next_value(node.target, place)
                self.expressions.refuse_distribution(node.value)
                self.expressions.check(node.value, place)
            case syntax.Reward() | syntax.Duration():
                self.expressions.number(node.value, place)
            case syntax.Report():
                self._refuse_repeat(node.quantity, "a report", self._state_reports)
                self._body_reports.setdefault(node.quantity.name, node)
                self.expressions.number(node.value, place)
            case syntax.If():
                for case in node.cases:
                    self.expressions.number(case.condition, place)
                    self._block(case.body)
                self._block(node.otherwise)
            case syntax.For():
                with self._loop(node.binding):
                    self._block(node.body)
            case syntax.Choose() | syntax.Branch() | syntax.Rates():
                if not node.arms:
                    raise messages.NO_ARMS.at(self._source, node, type(node).__name__.lower())
                self._arms(node, node.arms, place)
            case syntax.Stop():
                pass
            case _:
                assert_never(node)

    @contextmanager
    def _loop(self, binding: syntax.Binding) -> Iterator[None]:
        place = Place(True, "the domain of a 'for'", messages.VARYING_LOOP_HINT)
        with self.scope.block():
            self.expressions.bind(binding, place, may_hide=True)
            yield

    def _draw(self, node: syntax.Draw, place: Place) -> None:
        target = node.target
        symbol = self.scope.find(target.name)
        if isinstance(target, syntax.Next):
            self.expressions.next_value(target, place)
            if symbol and symbol.is_vector and not isinstance(target, syntax.NextElement):
                raise messages.VECTOR_DRAWN.at(self._source, target, target.name)
        elif symbol and symbol.kind is Kind.STATE:
            raise messages.DRAW_WITHOUT_PRIME.at(self._source, target, target.name)
        self.expressions.distribution(node, place)
        if isinstance(target, syntax.Identifier):
            self.scope.declare(target, Symbol(Kind.LOCAL, node, varies=True))

    def _arms(
        self,
        owner: syntax.Choose | syntax.Branch | syntax.Rates,
        arms: tuple[syntax.Arm | syntax.ForArms, ...],
        place: Place,
    ) -> None:
        for arm in arms:
            if isinstance(arm, syntax.ForArms):
                with self._loop(arm.binding):
                    self._arms(owner, arm.arms, place)
                continue
            if arm.weight is not None:
                self.expressions.number(arm.weight, place)
            elif isinstance(owner, syntax.Branch):
                raise messages.ELSE_IN_BRANCH.at(self._source, arm)
            elif isinstance(owner, syntax.Rates):
                raise messages.ELSE_IN_RATES.at(self._source, arm)
            elif arm is not owner.arms[-1]:
                raise messages.ELSE_NOT_LAST.at(self._source, arm)
            self._block(arm.body)

    # The rules of a policy

    def _rule(self, node: syntax.Rule) -> None:
        if isinstance(node, syntax.Take):
            self._arguments(node, self._find_action(node.action))
            return
        for case in node.cases:
            self.expressions.number(case.condition, Place())
            self._rule(case.rule)
        self._rule(node.otherwise)

    def _find_action(self, name: syntax.Identifier) -> syntax.Action:
        if name.name in self._actions:
            return self._actions[name.name]
        for below in self._tree.declarations:
            if isinstance(below, syntax.Action) and below.identifier == name:
                line = self._source.line(below, name)
                raise messages.USED_TOO_EARLY.at(self._source, name, name.name, line)
        hint = did_you_mean(name.name, self._actions)
        raise messages.UNKNOWN_ACTION.at(self._source, name, name.name, hint=hint)

    def _arguments(self, node: syntax.Take, action: syntax.Action) -> None:
        wanted = {argument.variable.name: argument for argument in action.arguments}
        given: set[str] = set()
        for setting in node.arguments:
            name = setting.variable
            if name.name not in wanted:
                hint = did_you_mean(name.name, wanted)
                message = messages.UNKNOWN_ARGUMENT
                raise message.at(self._source, name, node.action.name, name.name, hint=hint)
            self._give(setting, isinstance(wanted[name.name], syntax.VectorBinding), given)
            self._argument_value(setting.value)
        if missing := [name for name in wanted if name not in given]:
            form = ", ".join(f"{name} = ..." for name in wanted)
            raise messages.MISSING_ARGUMENT.at(
                self._source, node, node.action.name, missing[0], form
            )

    def _argument_value(self, node: syntax.Expression) -> None:
        """Check what a policy gives an argument. It, or each item of it, may be `nearest(...)`."""
        if isinstance(node, syntax.List):
            for item in node.items:
                self._argument_value(item)
        elif isinstance(node, syntax.ListFor) and self.expressions.is_nearest(node.value):
            with self._loop(node.binding):
                self._argument_value(node.value)
        elif isinstance(node, syntax.Call) and self.expressions.is_nearest(node):
            given = len(node.arguments)
            self.expressions.count_arguments(node, "nearest", DISTRIBUTIONS["nearest"], given)
            self.expressions.number(node.arguments[0], Place())
        else:
            self.expressions.check(node, Place())
