"""Check the arguments of `solve` and `evaluate`."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from dpmodel.errors import ModelError
from dpmodel.mdp import MDP
from dpmodel.mdp.constraints import Constraint
from dpmodel.mdp.durations import Durations
from dpmodel.mdp.fit import check_fit
from dpmodel.mdp.goals import arrival
from dpmodel.mdp.objective import Objective
from dpmodel.mdp.rates import Rates
from dpmodel.solver.tolerances import LEAST_DISCOUNT

LIFTING = "subject_to=[] lifts the model's own"


def choose_objective(
    mdp: MDP,
    criterion: str | None,
    order: int | None,
    discount: float | None,
    horizon: int | None,
    minimize: bool | None,
    *,
    until: str | None = None,
    reach: str | None = None,
    subject_to: Iterable[str] | None = (),
) -> Objective:
    """Return what the caller asks for; the model says whatever the caller leaves open."""
    if not isinstance(mdp, MDP):
        raise ModelError(
            f"expected an MDP, not {type(mdp).__name__}: get one from load() or Model.compile()"
        )
    own, constraints = mdp._notes.objective, _constraints(mdp, subject_to)
    if minimize is None:  # the model's direction is that of its rewards, which `reach` ignores
        minimize = own.minimize and reach is None
    if all(given is None for given in (criterion, order, discount, horizon)):
        if until is not None or reach is not None:
            criterion = "total"
        elif own.criterion == "blackwell" and (
            constraints or isinstance(mdp._notes.time, Durations)
        ):
            criterion = "average"
    chosen = _criterion(own, criterion, order, discount, horizon, bool(minimize))
    objective = replace(chosen, until=until, reach=reach, constraints=constraints)
    _check_goal(mdp, objective)
    check_fit(mdp, objective)
    _check_constraints(objective)
    return objective


def _criterion(
    own: Objective,
    criterion: str | None,
    order: int | None,
    discount: float | None,
    horizon: int | None,
    minimize: bool,
) -> Objective:
    if order is not None and (discount is not None or horizon is not None):
        raise ModelError("give an order, or a discount or a horizon, not both")
    numbers = {"order": order, "horizon": horizon, "discounted": discount}
    implied = next((name for name, number in numbers.items() if number is not None), None)
    if implied is None and criterion in (None, own.criterion):
        return replace(own, minimize=minimize)
    if implied is None and criterion in numbers:
        wanted = "discount" if criterion == "discounted" else criterion
        raise ModelError(f"the criterion '{criterion}' needs its {wanted}")
    if implied is not None and criterion not in (None, implied):
        raise ModelError(f"the criterion {criterion!r} cannot be combined with '{implied}'")
    return Objective(
        implied or str(criterion), minimize, _plain(order), _plain(discount), _plain(horizon)
    )


def _constraints(mdp: MDP, subject_to: Iterable[str] | None) -> tuple[Constraint, ...]:
    if subject_to is None:
        constraints = mdp._notes.constraints
    elif isinstance(subject_to, str) or not isinstance(subject_to, Iterable):
        constraints = (Constraint.parse(subject_to),)
    else:
        constraints = tuple(map(Constraint.parse, subject_to))
    for constraint in constraints:
        mdp._check_report(constraint.report)
    return tuple(dict.fromkeys(constraints))


def _check_goal(mdp: MDP, objective: Objective) -> None:
    if objective.until is not None and objective.reach is not None:
        raise ModelError("give 'until' or 'reach', not both")
    if arrival(mdp, objective) is None:
        return
    if objective.reach is not None:
        if objective.criterion not in ("total", "horizon") or objective.discount is not None:
            raise ModelError(
                f"'reach' gives a chance, ever or within a horizon, and cannot be combined with "
                f"the criterion {objective}"
            )
    elif objective.criterion not in ("total", "discounted", "horizon"):
        raise ModelError(
            f"'until' adds rewards up, perhaps with a discount or a horizon, and cannot be "
            f"combined with the criterion {objective}"
        )
    if objective.constraints:
        raise ModelError(
            f"a goal cannot be combined with constraints, such as {objective.constraints[0]}; "
            f"{LIFTING}"
        )


def _check_constraints(objective: Objective) -> None:
    if objective.constraints and objective.criterion not in ("average", "discounted"):
        raise ModelError(
            f"constraints, such as {objective.constraints[0]}, need the criterion average or a "
            f"discount, not {objective}; {LIFTING}"
        )


def check_exact(mdp: MDP, objective: Objective) -> None:
    """Refuse what rational arithmetic cannot take."""
    if (time := mdp._notes.time) is not None or objective.constraints:
        kind = "rates" if isinstance(time, Rates) else "durations" if time else "constraints"
        raise ModelError(
            f"exact arithmetic is not available with {kind}: solve in floating point, and read "
            "the certificate"
        )


def interest_rate(objective: Objective) -> float:
    """Return rho, where the discount is 1 / (1 + rho); 0 under the other criteria."""
    if objective.criterion != "discounted" or objective.discount is None:
        return 0.0
    return (1 - objective.discount) / max(objective.discount, LEAST_DISCOUNT)


def whole_number(name: str, value: object, least: int) -> int:
    """Return an argument that must be a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_count(name: str, value: object, least: int) -> int | None:
    """Do the same for an argument that may be None."""
    return None if value is None else whole_number(name, value, least)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ModelError(f"unknown {name} {value!r}: choose {', '.join(choices)}")


def _plain(number: Any) -> Any:
    """Turn NumPy's numbers and fractions into Python's ints and floats."""
    if isinstance(number, bool) or not isinstance(number, Real):
        return number
    return int(number) if isinstance(number, Integral) else float(number)
