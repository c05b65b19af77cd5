"""Finds the locals that look like statements: `duration ~ ...` only draws a value of that name."""

from collections.abc import Iterator

from dpmodel import syntax
from dpmodel.language import messages
from dpmodel.language.program import CheckedProgram

# The statements that show a model to mean no more than a name by the word, if it reads that name.
_STATEMENTS: dict[str, tuple[type[syntax.Node], ...]] = {
    "duration": (syntax.Duration, syntax.Rates),
    "reward": (syntax.Reward,),
    "stop": (syntax.Node,),
}


def lookalikes(program: CheckedProgram) -> Iterator[str]:
    """Yield a warning for each."""
    natures = program.declared(syntax.Nature)
    for owner in (*program.declared(syntax.Action), *natures):
        for node in owner.walk():
            name = _local(node)
            if name and name.name in _STATEMENTS and not _is_meant(name.name, owner, natures):
                message = messages.LOCAL_STOP if name.name == "stop" else messages.LOCAL_STATEMENT
                yield message.warning(program.source, name, name.name)


def _local(node: syntax.Node) -> syntax.Identifier | None:
    if isinstance(node, syntax.Draw) and isinstance(node.target, syntax.Identifier):
        return node.target
    return node.variable if isinstance(node, syntax.Let) else None


def _is_meant(word: str, owner: syntax.Node, natures: list[syntax.Nature]) -> bool:
    is_read = any(isinstance(node, syntax.Name) and node.name == word for node in owner.walk())
    step = (node for body in (owner, *natures) for node in body.walk())
    return is_read and any(isinstance(node, _STATEMENTS[word]) for node in step)
