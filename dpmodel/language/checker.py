"""Checks all that can be told of a model without computing a value."""

from collections.abc import Mapping
from pathlib import Path
from typing import assert_never

from dpmodel import syntax
from dpmodel.language import messages
from dpmodel.language.check_expressions import ExpressionChecker, Place
from dpmodel.language.extent import check_extent
from dpmodel.language.limits import Limits
from dpmodel.language.program import CheckedProgram
from dpmodel.language.scope import Kind, Scope, Symbol
from dpmodel.language.signatures import CRITERIA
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
    return CheckedProgram(
        tree,
        source,
        limits,
        labels=tuple(checker.scope.labels),
        base_dir=base_dir,
        host_calls=tuple(checker.expressions.host_calls.values()),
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
            case syntax.Title():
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
            case _:
                assert_never(node)

    def _check_single(self, node: syntax.Node) -> None:
        if type(node) in _SINGLE:
            first = self._singles.setdefault(type(node), node)
            if first is not node:
                raise messages.ONLY_ONE.at(self._source, node, _SINGLE[type(node)], first.span.line)

    def _refuse_repeat(
        self, name: syntax.Identifier, kind: str, earlier: Mapping[str, syntax.Node]
    ) -> None:
        if name.name in earlier:
            line = earlier[name.name].span.line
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
        self.expressions.check(node.domain, place)
        labels = self.expressions.holds_labels(node.domain)
        symbol = Symbol(Kind.STATE, node, holds_labels=labels, state=node.identifier.name)
        self.scope.declare(node.identifier, symbol)

    def _initial_state(self, node: syntax.Initial) -> None:
        for setting in node.settings:
            self.expressions.state_variable(setting.variable)
            self._give_once(setting.variable, self._initial)
            self.expressions.check(setting.value, Place(constant="the initial state"))

    def _give_once(self, name: syntax.Identifier, given: set[str]) -> None:
        if name.name in given:
            raise messages.GIVEN_TWICE.at(self._source, name, name.name)
        given.add(name.name)

    def _action(self, node: syntax.Action) -> None:
        self._refuse_repeat(node.identifier, "an action", self._actions)
        self._actions[node.identifier.name] = node
        with self.scope.block():
            for argument in node.arguments:
                self.expressions.check(argument.domain, Place())
                labels = self.expressions.holds_labels(argument.domain)
                symbol = Symbol(Kind.ARGUMENT, argument, holds_labels=labels)
                self.scope.declare(argument.variable, symbol)
            if node.condition is not None:
                self.expressions.number(node.condition, Place())
            self._block(node.body)

    def _goal(self, node: syntax.Goal) -> None:
        name = node.criterion.name
        if name not in CRITERIA:
            hint, known = did_you_mean(name, CRITERIA), ", ".join(CRITERIA)
            raise messages.UNKNOWN_CRITERION.at(
                self._source, node.criterion, name, known, hint=hint
            )
        self.expressions.count_arguments(node, name, CRITERIA[name], len(node.arguments))
        for argument in node.arguments:
            self.expressions.number(argument, Place(constant="the criterion"))

    # Statements

    def _block(self, statements: syntax.Block) -> None:
        with self.scope.block():
            for statement in statements:
                self._statement(statement, Place(in_body=True))

    def _statement(self, node: syntax.Statement, place: Place) -> None:
        match node:
            case syntax.Let():
                self.expressions.check(node.value, place)
                self.scope.declare(node.variable, Symbol(Kind.LOCAL, node))
            case syntax.Draw():
                self._draw(node, place)
            case syntax.Assign():
                self.expressions.next_value(node.target, place)
                self.expressions.refuse_distribution(node.value)
                self.expressions.check(node.value, place)
            case syntax.Reward():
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
            case syntax.Choose() | syntax.Branch():
                self._arms(node, place)
            case syntax.Stop():
                pass
            case _:
                assert_never(node)

    def _draw(self, node: syntax.Draw, place: Place) -> None:
        target = node.target
        if isinstance(target, syntax.Next):
            self.expressions.next_value(target, place)
        elif (symbol := self.scope.find(target.name)) and symbol.kind is Kind.STATE:
            raise messages.DRAW_WITHOUT_PRIME.at(self._source, target, target.name)
        self.expressions.distribution(node, place)
        if isinstance(target, syntax.Identifier):
            self.scope.declare(target, Symbol(Kind.LOCAL, node))

    def _arms(self, node: syntax.Choose | syntax.Branch, place: Place) -> None:
        is_branch = isinstance(node, syntax.Branch)
        if not node.arms:
            raise messages.NO_ARMS.at(self._source, node, "branch" if is_branch else "choose")
        for arm in node.arms:
            if arm.weight is not None:
                self.expressions.number(arm.weight, place)
            elif is_branch:
                raise messages.ELSE_IN_BRANCH.at(self._source, arm)
            elif arm is not node.arms[-1]:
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
                raise messages.USED_TOO_EARLY.at(self._source, name, name.name, below.span.line)
        hint = did_you_mean(name.name, self._actions)
        raise messages.UNKNOWN_ACTION.at(self._source, name, name.name, hint=hint)

    def _arguments(self, node: syntax.Take, action: syntax.Action) -> None:
        wanted = dict.fromkeys(argument.variable.name for argument in action.arguments)
        given: set[str] = set()
        for setting in node.arguments:
            name = setting.variable
            if name.name not in wanted:
                hint = did_you_mean(name.name, wanted)
                message = messages.UNKNOWN_ARGUMENT
                raise message.at(self._source, name, node.action.name, name.name, hint=hint)
            self._give_once(name, given)
            self.expressions.check(setting.value, Place())
        if missing := [name for name in wanted if name not in given]:
            form = ", ".join(f"{name} = ..." for name in wanted)
            raise messages.MISSING_ARGUMENT.at(
                self._source, node, node.action.name, missing[0], form
            )
