"""Exact arithmetic as users reach it: from a model's text, through `solve`."""

import math
import pickle
import subprocess
import sys
from fractions import Fraction
from importlib.resources import files

import pytest

import dpmodel


def example(name, **params):
    text = (files("dpmodel") / "examples" / f"{name}.dpm").read_text(encoding="utf-8")
    return dpmodel.parse(text).compile(params=params)


def solve(text, *criterion, **options):
    return dpmodel.solve(dpmodel.parse(text).compile(), *criterion, exact=True, **options)


@pytest.mark.parametrize(
    ("K", "bias"), [(10, 24225775), (20, 6572712165785431), (80, 3.498555782881637e66)]
)
def test_the_catch_before_extinction(K, bias):
    solution = dpmodel.solve(example("extinction", K=K), exact=True)
    assert float(solution.exact.bias[K]) == solution.bias[K] == bias
    assert solution.order == math.inf


def test_the_forest_has_its_published_values():
    mdp = example("forest", S=3)
    assert dpmodel.solve(mdp, "average", exact=True).exact.gain == (Fraction("3.24"),) * 3
    value = dpmodel.solve(mdp, discount=0.9, exact=True).exact.value
    assert value == tuple(map(Fraction, ["26.244", "29.484", "33.484"]))


def test_decimals_beyond_a_double_decide():
    solution = solve(
        "state s in 0..0  action a { reward 1 }  action b { reward 1.00000000000000000000001 }"
    )
    assert solution.action(0).name == "b"
    assert solution.exact.gain == (1 + Fraction(1, 10**23),)
    assert solution.exact.statement.endswith("with the model's numbers as written.")


def test_a_function_that_is_not_rational_is_named():
    proof = solve("state s in 0..0  action a { reward exp(1) }").exact
    assert proof.gain == (Fraction(math.e),)
    assert proof.rounded == ("exp",)
    assert "the results of exp taken as the doubles" in proof.statement


def test_a_horizon_counts_the_terminal_value():
    text = "state s in 0..1  action a { reward 1/3; s' = 1 - s }  terminal 10 * s"
    value = solve(text, horizon=2, discount=0.9).exact.value
    earned = Fraction(1, 3) * (1 + Fraction(9, 10))
    assert value == (earned, earned + Fraction(81, 10))


def test_a_solution_pickles_with_its_proof():
    solution = dpmodel.solve(example("paper"), exact=True)
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.exact.coefficient(2) == solution.exact.coefficient(2)


def test_only_a_proof_needs_flint(tmp_path):
    script = """
import sys
sys.modules["flint"] = None
import dpmodel
mdp = dpmodel.MDP.from_pairs([0], [1], [[1]])
print(dpmodel.solve(mdp).gain)
dpmodel.solve(mdp, exact=True)
"""
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.stdout == "[1.]\n"
    assert "comes with the 'exact' extra" in ran.stderr
