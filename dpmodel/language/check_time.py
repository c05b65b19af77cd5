"""Checks where `rates` and `duration` stand, and that the criterion suits them."""

from collections.abc import Iterable
from itertools import pairwise
from typing import TypeVar

from dpmodel import syntax
from dpmodel.language import messages
from dpmodel.language.source import Source

_Kind = TypeVar("_Kind", bound=syntax.Node)

_CHANCE: dict[type[syntax.Node], str] = {
    syntax.Draw: "a draw",
    syntax.Choose: "'choose'",
    syntax.Stop: "'stop'",
}
_CRITERIA: dict[type, tuple[str, tuple[str, ...]]] = {
    syntax.Rates: ("'rates'", ("blackwell", "average", "bias", "order", "total", "discounted")),
    syntax.Duration: ("'duration'", ("average", "total", "discounted")),
    syntax.Constraint: ("'subject to'", ("average", "discounted")),
}


def check_time(tree: syntax.Program, source: Source) -> None:
    firsts: dict[type, syntax.Node] = {}
    for node in tree.walk():
        firsts.setdefault(type(node), node)
    if isinstance(goal := firsts.get(syntax.Goal), syntax.Goal):
        for kind, (form, criteria) in _CRITERIA.items():
            if kind in firsts and (name := goal.criterion.name) not in criteria:
                known = ", ".join(criteria)
                raise messages.UNFIT_CRITERION.at(source, goal.criterion, name, form, known)
    rates, duration = firsts.get(syntax.Rates), firsts.get(syntax.Duration)
    if rates and duration:
        raise messages.RATES_AND_DURATION.at(source, duration, source.line(rates, duration))
    if (timed := rates or duration) and (branch := firsts.get(syntax.Branch)):
        raise messages.BRANCH_IN_TIME.at(source, branch, _CRITERIA[type(timed)][0])
    if rates:
        _Events(source, rates).check(tree)


def _first(kinds: tuple[type[_Kind], ...], nodes: Iterable[syntax.Node]) -> _Kind | None:
    return next((n for node in nodes for n in node.walk() if isinstance(n, kinds)), None)


class _Events:
    """Each step of a model in continuous time is one event, which the actions list, or nature."""

    def __init__(self, source: Source, rates: syntax.Node) -> None:
        self._source, self._rates = source, rates

    def check(self, tree: syntax.Program) -> None:
        actions = [node for node in tree.declarations if isinstance(node, syntax.Action)]
        natures = [node for node in tree.declarations if isinstance(node, syntax.Nature)]
        if rates := _first((syntax.Rates,), actions):
            for action in actions:
                self._block(action.body, ())
            self._refuse_more(rates, natures)
            if earning := _first((syntax.Reward, syntax.Report), natures):
                line = self._source.line(rates, earning)
                raise messages.EARNING_AFTER_EVENT.at(self._source, earning, line)
        else:
            self._refuse_chance(actions)
            self._block(natures[0].body, ())

    def _block(self, block: syntax.Block, before: syntax.Block) -> None:
        """Check a block that ends a body, and is reached through the statements `before`."""
        for statement, after in pairwise(block):
            if rates := _first((syntax.Rates,), [statement]):
                if more := _first((syntax.Rates,), [after]):
                    line = self._source.line(rates, more)
                    raise messages.SECOND_RATES.at(self._source, more, line)
                raise messages.AFTER_RATES.at(self._source, after)
        last, before = block[-1] if block else None, before + block[:-1]
        if isinstance(last, syntax.Rates):
            self._refuse_chance(before)
            self._refuse_more(last, last.arms)
        elif last is None or not (rates := _first((syntax.Rates,), [last])):
            moves = syntax.Assign, syntax.Draw, syntax.Choose, syntax.Stop
            if move := _first(moves, before + block[-1:]):
                line = self._source.line(self._rates, move)
                raise messages.MOVE_WITHOUT_RATE.at(self._source, move, line)
        elif isinstance(last, syntax.If):
            for inner in (*(case.body for case in last.cases), last.otherwise):
                self._block(inner, before)
        elif isinstance(last, syntax.For):
            raise messages.RATES_IN_LOOP.at(self._source, rates)
        else:
            self._refuse_chance([last])

    def _refuse_chance(self, nodes: Iterable[syntax.Node]) -> None:
        if chance := _first(tuple(_CHANCE), nodes):
            raise messages.BEFORE_RATES.at(self._source, chance, _CHANCE[type(chance)])

    def _refuse_more(self, rates: syntax.Rates, nodes: Iterable[syntax.Node]) -> None:
        if more := _first((syntax.Rates,), nodes):
            raise messages.RATES_TWICE.at(self._source, more, self._source.line(rates, more))
