"""A stranger's model is compiled or refused, within a cap on memory and one on work."""

import builtins
import json
import subprocess
import sys

import pytest

from dpmodel import Limits, ModelError, parse

SIXTY = range(60)
DRAWS = "".join(f"d{i} ~ bernoulli(0.5)\n" for i in SIXTY)


def model(body, declarations=""):
    return f"{declarations}\nstate x in 0..1\naction a {{\n{body}\n}}"


def chain(first, later):
    """Return 60 declarations, each made from the one before."""
    return "\n".join([first, *(later.format(i=i, last=i - 1) for i in SIXTY[1:])])


# Each text, and a part of its refusal or the reward of its first pair.
ATTACKS = {
    "brackets": (model("reward " + "(" * 50_000 + "1" + ")" * 50_000), "nesting="),
    "open lists": (model("reward " + "[" * 50_000), "nesting="),
    "blocks": (model("if x {" * 50_000 + "}" * 50_000), "nesting="),
    "signs": (model("reward " + "-" * 50_000 + "1"), "nesting="),
    "powers": (model("reward " + "1^" * 20_000 + "1"), "nesting="),
    "indices": (model("reward [1]" + "[0]" * 2000), "nesting="),
    "length": ("#" * 10_000_001, "characters="),
    "digits": (model("reward " + "9" * 100_000), "at most 1,000 characters"),
    "exponent": (model("reward 0e999999999999"), "out of range"),
    "tower": (model("reward 9^9^9^9"), "integer_bits="),
    "squares": (model("reward p59", chain("param p0 = 3", "param p{i} = p{last}^2")), "bits="),
    "one variable": ("state x in 1..1e14 action a { }", "1e+14 states"),
    "two variables": ("state x in 1..10^7 state y in 1..10^7 action a { }", "1e+14 states"),
    "memory": ("state x in 1..150000000 action a { }", "too large for the memory"),
    "funcs": (
        model("reward f59(x)", chain("func f0(y) = y", "func f{i}(y) = f{last}(y) + f{last}(y)")),
        "operations=",
    ),
    "a long sum": (model("reward sum(i for i in 1..10^15)"), "work="),
    "a wide draw": (model("y ~ uniform(1, 10^12) reward y"), "list_length="),
    "draws that merge": (model(DRAWS + "reward " + "+".join(f"d{i}" for i in SIXTY)), 30),
    "draws that cannot merge": (
        model(DRAWS + "reward sqrt(" + "+".join(f"d{i} * 2^{i}" for i in SIXTY) + ")"),
        "paths=",
    ),
    "code": (model('reward __import__("os")'), "unknown function '__import__'"),
}

CHILD = """
import json, resource, sys
from dpmodel import ModelError, parse

resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + (1 << 30)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

def outcome(text):
    try:
        return parse(text).compile().rewards[0]
    except ModelError as error:
        return str(error)

print(json.dumps({name: outcome(text) for name, text in json.load(sys.stdin).items()}))
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on memory")
    child = subprocess.run(
        [sys.executable, "-c", CHILD],
        input=json.dumps({name: text for name, (text, _) in ATTACKS.items()}),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        cwd=tmp_path_factory.mktemp("untrusted"),
    )
    return json.loads(child.stdout)


@pytest.mark.parametrize("name", ATTACKS)
def test_an_attack_is_harmless(name, outcomes):
    _, expected = ATTACKS[name]
    if isinstance(expected, str):
        assert expected in outcomes[name]
        assert len(outcomes[name]) < 700
    else:
        assert outcomes[name] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        *[("characters", 50), ("tokens", 20), ("nesting", 2), ("operations", 10)],
        *[("integer_bits", 64), ("list_length", 5), ("states", 5), ("pairs", 5), ("paths", 5)],
        *[("work", 1000), ("step_work", 1000), ("memory", 100)],
    ],
)
def test_a_host_can_set_each_limit(limit, value):
    text = """param p = linspace(0, 1, 10) param big = 3^100 state x in 0..9
    action a(k in 0..1) { y ~ uniform(0, 3) z ~ uniform(0, 3) reward p[max(x, y * z)] / big }"""
    assert parse(text).compile().n_pairs == 20
    with pytest.raises(ModelError, match=rf"Limits\({limit}="):
        parse(text, limits=Limits(**{limit: value})).compile()


@pytest.mark.parametrize(
    ("opening", "closing", "levels"),
    [("abs(", ")", 1), ("-", "", 1), ("sum(", " for i in 0..0)", 1), ("if 1 then ", " else 0", 2)],
)
def test_the_deepest_expression_that_is_allowed_compiles(opening, closing, levels):
    count = (Limits().nesting - 6) // levels
    text = model(f"reward {opening * count} x {closing * count}")
    assert parse(text).compile().rewards.tolist() == [0, 1]


def test_nesting_past_the_stack_is_refused_whatever_the_limit():
    text = model("reward " + "abs(" * 5000 + "x" + ")" * 5000)
    with pytest.raises(ModelError, match="nests too deeply"):
        parse(text, limits=Limits(nesting=10**6)).compile()


def test_a_text_never_reaches_python(monkeypatch):
    text = model("y ~ poisson(2, 5) reward sqrt(y) + f(x)", "func f(v) = v^2")
    expected = parse(text).compile().rewards.tolist()  # loads the modules, which does need exec
    with monkeypatch.context() as patch:
        for name in ("eval", "exec", "compile", "open"):
            patch.delattr(builtins, name)
        assert parse(text).compile().rewards.tolist() == expected
