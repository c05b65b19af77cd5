"""A comparison in words and tables."""

import math
from typing import TYPE_CHECKING

from dpmodel.analysis import wording
from dpmodel.analysis.page import (
    Line,
    Page,
    Table,
    count_text,
    exact_text,
    note,
    number_text,
    section,
    share_text,
)
from dpmodel.analysis.regret import loss_from

if TYPE_CHECKING:
    from dpmodel.analysis.comparison import Comparison, Shortfall


def comparison_page(comparison: "Comparison") -> Page:
    mdp = comparison.solution.mdp
    return [
        *wording.heading(comparison.solution),
        *section(
            wording.origin_text(mdp, comparison.start),
            Line(f"  {_verdict(comparison)}", "result"),
            Line(
                f"  It acts differently in {comparison.n_different:,} of "
                f"{count_text(mdp.n_states, 'state')}."
            ),
            Line(),
            _side_by_side(comparison),
        ),
        *_worst(comparison),
    ]


def _verdict(comparison: "Comparison") -> str:
    best, other, start = comparison.solution, comparison.evaluation, comparison.start
    if best.value is None and max(best.degree, other.degree) > 1:
        return f"{comparison.name} has degree {other.degree}, and the optimum {best.degree}."
    for name in wording.worth_names(best):
        if loss := loss_from(best, other, name, start):
            optimal = abs(float(getattr(best, name)[start]))
            relative = name != "bias" and 0 < optimal < math.inf and math.isfinite(loss)
            part = f" ({share_text(abs(loss) / optimal)})" if relative else ""
            measure = "per period" if name == "gain" else f"in {name}"
            verb = "loses" if loss > 0 else "beats the solution by"
            return f"{comparison.name} {verb} {number_text(abs(loss))} {measure}{part}."
    return f"{comparison.name} has the optimal {' and '.join(wording.worth_names(best))}."


def _side_by_side(comparison: "Comparison") -> Table:
    best, other, start = comparison.solution, comparison.evaluation, comparison.start
    lowest = -max(best.degree, other.degree) if best.value is None else 0
    rows = [
        (wording.order_text(n), other.coefficient(n)[start], best.coefficient(n)[start])
        for n in range(lowest, -1)
    ]
    for name in wording.worth_names(best):
        rows.append((name, getattr(other, name)[start], getattr(best, name)[start]))
    for name in comparison.reports | comparison.optimal_reports:
        means = comparison.reports.get(name), comparison.optimal_reports.get(name)
        rows.append((f"mean {name}", *means))
    cells = [[name, *("" if x is None else number_text(x) for x in pair)] for name, *pair in rows]
    return Table(["", comparison.name, "optimum"], cells, "<>>")


def _worst(comparison: "Comparison") -> Page:
    if not comparison.worst:
        return []
    mdp, valued = comparison.solution.mdp, comparison.solution.value is not None
    names = list(mdp.state(0))
    measures = ["value lost"] if valued else ["loses in", "per visit", "time", "per period"]
    rows = [
        [
            *map(exact_text, mdp.state(item.state).values()),
            wording.action_text(mdp, item.action),
            wording.action_text(mdp, item.best),
            *([number_text(item.loss)] if valued else _costs(item)),
        ]
        for item in comparison.worst
    ]
    align = "<" * (len(names) + 2) + (">" if valued else "<>>>")
    page = section(
        "Where it loses most", Table([*names, comparison.name, "optimum", *measures], rows, align)
    )
    if more := int((comparison._regret.amounts > 0).sum()) - len(rows):
        page.append(note(f"And {more:,} more: see --top, or --format csv."))
    return page


def _costs(item: "Shortfall") -> list[str]:
    cells = [wording.order_text(item.order), number_text(item.loss, 4)]
    if item.share is None:
        return [*cells, "", ""]
    cost = number_text(item.share * item.loss, 3) if item.order == 0 else ""
    return [*cells, share_text(item.share), cost]
