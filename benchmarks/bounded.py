"""Models of about 100,000 states, each with two reports to bound."""

from collections.abc import Callable
from functools import partial

import applied
import families
import numpy as np

import dpmodel

Case = tuple[dpmodel.MDP, list[str]]  # with no bounds given, the benchmark chooses them


def garnet() -> Case:
    """Every state is visited, and factors would fill in."""
    pairs = families.garnet(100_000, 4, 5)
    fuel, wear = np.random.default_rng(1).random((2, len(pairs[0])))
    mdp = dpmodel.MDP.from_pairs(*pairs, reports={"fuel": fuel, "wear": wear})
    return mdp, ["fuel <= 0.4", "wear <= 0.4"]


def tandem() -> Case:
    """A grid, whose factors are costly."""
    pairs = families.tandem(316)
    first, second = np.divmod(pairs[0], 317)
    mdp = dpmodel.MDP.from_pairs(*pairs, reports={"first": first > 3, "second": second > 3})
    return mdp, ["first <= 0.635", "second <= 0.6"]


def portfolio() -> Case:
    """A walk that mixes slowly, and whose free solve is very cheap."""
    text = """
        state gap in -50000..50000
        initial gap = 0
        action trade(units in -1..1) {
          reward -(gap / 50)^2 - abs(units)
          move ~ {-1: 0.3, 0: 0.4, 1: 0.3}
          gap' = clamp(gap + units + move, -50000, 50000)
          report trades = abs(units)
        }
        report long = gap > 0
    """
    return dpmodel.parse(text).compile(), ["trades <= 0.0032", "long >= 0.45"]


def forest() -> Case:
    """One long cycle, on which the bounds move the policy far from the free one."""
    age, _, moves = families.forest(100_000, fire=1e-4)
    cut = np.arange(len(age)) % 2
    reports = {"cuts": cut, "old": age >= 50}
    mdp = dpmodel.MDP.from_pairs(age, cut * np.sqrt(age), moves, reports=reports)
    return mdp, ["cuts <= 0.05", "old >= 0.2"]


def stock() -> Case:
    """Thirty actions in each state, which share their rows, and a price that wanders."""
    text = """
        state level in 0..499
        state price in 0..199
        action order(boxes in 0..29) {
          reward -8 * boxes * (1 + price / 200) - 20 * (boxes > 0) - 0.02 * level
          level' = min(level + 8 * boxes, 499)
          report orders = boxes > 0
        }
        nature {
          demand ~ {3: 0.25, 17: 0.25, 40: 0.25, 71: 0.25}
          change ~ {-11: 1/3, 0: 1/3, 7: 1/3}
          reward -3 * max(demand - level, 0)
          level' = max(level - demand, 0)
          price' = clamp(price + change, 0, 199)
        }
        report held = level
    """
    return dpmodel.parse(text).compile(), ["orders <= 0.14", "held <= 100"]


def cod() -> Case:
    """Three ages on a fine grid, with a limit on risk."""
    text = """
        state fish[1..3] in 0..34.5 step 0.75
        initial fish = 12
        func spawners() = 1.1 * fish[2] + 2.5 * fish[3]
        action harvest(F in 0..0.8 step 0.2) {
          reward sum(0.3 * a^2 * fish[a] * (1 - exp(-F * a / 3)) for a in 1..3)
          luck ~ {0.4: 0.25, 0.9: 0.5, 1.8: 0.25}
          fish'[1] ~ spread(luck * (1 + 16 * spawners() / (10 + spawners())))
          fish'[2] ~ spread(fish[1] * exp(-0.3 - F / 3))
          fish'[3] ~ spread(min(fish[2] * exp(-0.3 - F * 2 / 3) + fish[3] * exp(-0.3 - F), 34.5))
        }
        report spawning = spawners()
        report below = spawners() < 20
    """
    return dpmodel.parse(text).compile(), ["below <= 0.05", "spawning >= 38"]


def reporting(name: str, place: str, of_step: str, of_state: str, **params: int) -> Case:
    """Resize an applied model, and add a report before `place` and one of the state."""
    text = (applied.FOLDER / f"{name}.dpm").read_text()
    text = text.replace(place, f"report first = {of_step}\n{place}")
    return dpmodel.parse(f"{text}report second = {of_state}").compile(params), []


APPLIED: dict[str, tuple[str, str, str, dict[str, int]]] = {
    "battery": ("charge' =", "abs(bought)", "charge < 20", {"size": 133}),
    "cash_buffer": ("cash' = cash -", "dividend == 0", "cash < 60", {"top": 4760}),
    "clinic": ("let speed", "overtime", "screening", {"N": 44}),
    "engine": ("miles' = 0", "1", "miles > 500", {"N": 100_000}),
    "long_queue": ("branch", "1 - admit", "q > 30", {"N": 100_000}),
    "lost_sales": ("stock' =", "demand > stock", "stock > 12", {"top": 43, "most": 16}),
    "network": ("choose", "a", "c", {"N": 17}),
    "pavement": ("cracks' = max", "1", "ruts > 20", {}),
    "pendulum": ("angle' ~", "abs(torque)", "abs(speed) > 3", {"n": 317}),
    "wildfire": ("north' = 0 }", "1", "south > 8", {"N": 45}),
}

MODELS: dict[str, Callable[[], Case]] = {
    **{f.__name__: f for f in (garnet, tandem, portfolio, forest, stock, cod)},
    **{
        name: partial(reporting, name, *texts, **sizes) for name, (*texts, sizes) in APPLIED.items()
    },
}
