"""Finds the reports in which chance has a say, within one step. None of them can be a goal."""

from dpmodel import syntax
from dpmodel.language.compiler.frames import STATE
from dpmodel.language.compiler.mentions import Mentions
from dpmodel.language.program import CheckedProgram

_ARMED = syntax.Choose | syntax.Branch | syntax.Rates


def chance_reports(program: CheckedProgram) -> frozenset[str]:
    """Name the reports that may differ between the paths of one state and action."""
    actions, natures = program.declared(syntax.Action), program.declared(syntax.Nature)
    variables = [state.identifier.name for state in program.declared(syntax.State)]
    mentions = Mentions(program.declared(syntax.Func), variables)
    flows = [_Flow(mentions).through(action.body) for action in actions]
    for nature in natures:
        moved = {name[:-1] for flow in flows for name in flow.drawn if name[-1] == "'"}
        after = _Flow(mentions)
        after.drawn = moved | {name + "'" for name in moved} | ({STATE} if moved else set())
        after.thinned = any(flow.thinned for flow in flows)
        flows.append(after.through(nature.body))
    return frozenset(name for flow in flows for name in flow.reports)


class _Flow:
    """Follows chance through a body."""

    def __init__(self, mentions: Mentions) -> None:
        self._mentions = mentions
        self.drawn: set[str] = set()  # the names whose values it decides
        self.thinned = False  # it has decided whether a path comes this far
        self.reports: set[str] = set()

    def through(self, block: tuple[syntax.Node, ...], by_chance: bool = False) -> "_Flow":
        """`by_chance` says that chance decides whether the block runs."""
        known = set(self.drawn)
        for node in block:
            self._follow(node, by_chance)
        self.drawn = known | {name for name in self.drawn if name[-1] == "'"}  # the locals end
        return self

    def _follow(self, node: syntax.Node, by_chance: bool) -> None:
        match node:
            case syntax.Report():
                if by_chance or self.thinned or self._reads_drawn(node):
                    self.reports.add(node.quantity.name)
            case syntax.Let() if self._reads_drawn(node):
                self.drawn.add(node.variable.name)
            case syntax.Draw():
                self.drawn.add(node.target.name + "'" * isinstance(node.target, syntax.Next))
            case syntax.Assign() if by_chance or self._reads_drawn(node):
                self.drawn.add(node.target.name + "'")
            case syntax.Stop():
                self.thinned |= by_chance
            case syntax.If():
                for case in node.cases:
                    by_chance |= self._reads_drawn(case.condition)
                    self.through(case.body, by_chance)
                self.through(node.otherwise, by_chance)
            case syntax.For():
                self._repeat(node.body, by_chance)
            case syntax.ForArms():
                self.through(node.arms, by_chance=True)
            case syntax.Arm():
                self.through(node.body, by_chance=True)
            case _ if isinstance(node, _ARMED):
                self.through(node.arms, by_chance=True)
                self.thinned |= not isinstance(node, syntax.Choose)

    def _repeat(self, block: syntax.Block, by_chance: bool) -> None:
        """A turn may read what an earlier one drew."""
        before = None
        while before != (now := (len(self.drawn), self.thinned)):
            before = now
            self.through(block, by_chance)

    def _reads_drawn(self, node: syntax.Node) -> bool:
        return not self.drawn.isdisjoint(self._mentions(node))
