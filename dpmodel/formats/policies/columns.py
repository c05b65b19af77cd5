"""Tell which column of a policy's table holds what."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

from dpmodel.errors import ModelError
from dpmodel.formats.cells import unguard_text
from dpmodel.formats.policies.matching import fold
from dpmodel.mdp import MDP
from dpmodel.mdp.lots import CHANCE
from dpmodel.text import Table


@dataclass(frozen=True)
class Columns:
    variables: list[int]
    action: int
    arguments: dict[str, int]  # those that the table has
    later_actions: list[int]
    chance: int | None
    draws_lots: bool  # for sure; else only if a state has several rows


def find_columns(mdp: MDP, table: Table) -> Columns:
    """Find the columns. `state.x` and `action.x` say which `x` is meant where that is in doubt."""
    names = [variable.name for variable in mdp._notes.states.variables]
    kinds = mdp._notes.actions.kinds if mdp._notes.actions else ()
    arguments = list(dict.fromkeys(name for kind in kinds for name in kind.arguments))
    roles = [("", "action"), *(("state.", n) for n in names), *(("action.", n) for n in arguments)]
    roles += [("", f"action.{period}") for period in range(2, len(table.header) + 1)]
    found = _assign(table, [*roles, ("policy.", "chance")])
    for prefix, name in [*(("state.", name) for name in names), ("", "action")]:
        if (prefix, name) not in found:
            table.refuse_if_above_header(name)
            wanted = ["state.action" if name == "action" else name for name in names]
            raise ModelError(
                f"{table.name} has no column {prefix + name if name == 'action' else name!r}: "
                f"a policy needs {', '.join(wanted)} and action, "
                f"but the header is {', '.join(map(repr, table.header[:20]))}"
            )
    later: list[int] = []
    while (role := ("", f"action.{len(later) + 2}")) in found:
        later.append(found[role])
    chance = found.get(("policy.", "chance"))
    return Columns(
        [found["state.", name] for name in names],
        found["", "action"],
        {name: found["action.", name] for name in arguments if ("action.", name) in found},
        later,
        chance,
        chance is not None and fold(table.header[chance]) == CHANCE,
    )


def _assign(table: Table, roles: list[tuple[str, str]]) -> dict[tuple[str, str], int]:
    """Give each role a column of its own: by full name first, and in its own case first."""
    found: dict[tuple[str, str], int] = {}
    spellings: list[Callable[[str], str]] = [str, fold]
    for prefixed, spell in product([True, False], spellings):
        free: dict[str, list[int]] = {}
        for column in sorted(set(range(len(table.header))) - set(found.values())):
            free.setdefault(spell(unguard_text(table.header[column])), []).append(column)
        for prefix, name in roles:
            if (prefix, name) in found or (prefixed and not prefix):
                continue
            columns = free.pop(spell(prefix + name if prefixed else name), [])
            if len(columns) > 1:
                raise ModelError(f"{table.name} has {len(columns)} columns named {name!r}")
            if columns:
                found[prefix, name] = columns[0]
    return found
