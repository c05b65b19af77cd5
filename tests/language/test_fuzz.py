"""Damaged models may raise `ModelError` and nothing else. For a longer run, raise FUZZ_ROUNDS."""

import os
import random
import re

import pytest

from dpmodel import Limits, ModelError, parse
from dpmodel.language import parse_value

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "400"))
SMALL = Limits(states=2000, pairs=20_000, paths=2000, list_length=5000, work=20_000_000)
SEEDS = [
    """model "A" param K = 4 param r = 0.5 func grow(s) = s + r * s * (1 - s / K)
    state x in 0..K initial x = K
    action take(c in 0..x) when c <= 2 { reward c - c^2 / K report caught = c x' = x - c }
    nature { e ~ {0.5: 0.25, 1: 0.75} x' ~ spread(min(e * grow(x), K)) }
    report level = x policy p { if x > 1 { take(c = 1) } else { take(c = 0) } } maximize bias""",
    """param moves = {dry: {dry: 0.8, wet: 0.2}, wet: {dry: 0.5, wet: 0.5}} param p = [1, 2.5, 3]
    state w in {dry, wet} state y in 0..1 step 0.5 require y > 0 or w == dry
    action a { if w == dry and y in {0, 1} { reward p[2 * y] } else if not y < 1 { stop }
    else { y' = 1 } } action b when y > 0 { w' ~ moves[w] branch { 2: { } 1/2: { reward -1 } } }
    terminal y minimize horizon(3, 0.9)""",
    """param xs = linspace(0, 3, 4) state n in xs action go(k in {1, 2}) {
    d ~ poisson(k, 3) let m = clamp(n - d, 0, 3) z ~ normal(0, 1, 3)
    reward sum(i * n for i in 0..k) + interp(n, xs, [i^2 for i in xs]) + z // 2 % 3
    choose { 0.25: { n' ~ binomial(m, 0.5) } 0.5: { n' ~ nearest(if m > 1 then sqrt(m) else m) }
    else: { n' ~ categorical([0.5, 0.5]) } } } maximize discounted(0.9)""",
    """param n = 2 func f(v) = let m = max(v); m + v[1] state x[i in 1..n] in 0..i
    initial x = [0, 1]
    action a(y[1..n] in 0..1) { reward f(x) + cdf(gamma(2, 1), sum(y)) rates {
    for i in 1..n { 1 + y[i]: { x'[1 + x[1]] ~ spread(beta(1, 2, 3)) } } 2: { x' = 0 } } }
    report low = x[2] < 1
    subject to low <= 0.5 policy p { a(y = [nearest(x[j] / 2) for j in 1..n]) }""",
    """param c = tauchen(3, 0.5, 1, 0, 2) param e = rouwenhorst(3, 0.5, 1) state z[{p, q}] in 0..2
    action a { for k in {p, q} { z'[k] ~ categorical(normalize(c["moves"][z[k]])) }
    d ~ gamma(2, 1, 2)
    duration 1 + d * z'[p] reward pdf(normal(0, 1), e["points"][z[q]]) + pdf(poisson(1, 3), 2) }
    nature { z'[q] ~ nearest(if z[p] == 0 then 1 else binomial(3, 0.5)) }""",
]
TOKEN = re.compile(r"[0-9]+(?:\.[0-9]+)?|\w+'?|\.\.|[<>=]=|//|\S")
WORDS = sorted({word for seed in SEEDS for word in TOKEN.findall(seed)})
VALUES = [
    *("0", "1", "(-1)", "0.5", "1e308", "1e-320", "(2^70)", "(10^400)", "log(0)", "exp(1000)"),
    *("true", '"s"', "[]", "{}", "[1, [2]]", "{1: 1}", "{[1]: 1}", "uniform(0, 1)", 'csv("f")'),
    *("x", "y", "n", "w", "dry", "xs", "moves", "(1/3)", "9007199254740993", "[i for i in 1..0]"),
]
ODDITIES = [
    "\n",
    "#",
    '"',
    "\0",
    "\ud800",
    "\u201c",
    "\u2212",
    "\xb2",
    "\u200d",
    "\u0301",
    "'",
    ".",
]


def damage(rng, text):
    tokens = TOKEN.findall(text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, chance = rng.randrange(len(tokens)), rng.random()
        if chance < 0.6:  # a value for a value, so that the compiler is reached
            numbers = [i for i, token in enumerate(tokens) if token[0].isdigit() or token in VALUES]
            tokens[rng.choice(numbers)] = rng.choice(VALUES)
        elif chance < 0.9:
            tokens[at : at + rng.randrange(3)] = rng.choices(WORDS, k=rng.randrange(3))
        else:
            tokens.insert(at, rng.choice(ODDITIES))
    return " ".join(tokens)


def outcome(function, text):
    try:
        function(text)
    except ModelError as error:
        assert 1 <= error.line <= text.count("\n") + 1, text
        return "refused"
    except Exception as error:
        raise AssertionError(f"{text!a} raised {error!r}") from error
    return "accepted"


def build(text):
    model = parse(text, limits=SMALL)
    assert isinstance(model.params, dict)
    return model.compile(reachable=len(text) % 3 == 0)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_models():
    assert all(outcome(build, seed) == "accepted" for seed in SEEDS)
    rng = random.Random(ROUNDS)
    outcomes = [outcome(build, damage(rng, rng.choice(SEEDS))) for _ in range(ROUNDS)]
    assert ROUNDS / 50 < outcomes.count("accepted") < ROUNDS / 2


def test_every_model_that_is_cut_short():
    for seed in SEEDS[:2]:
        assert "refused" in {outcome(parse, seed[:end]) for end in range(0, len(seed), 3)}


def test_random_words():
    rng = random.Random(ROUNDS)
    signs = [*"+-*/^%,:[]{}()", "//"]
    for _ in range(ROUNDS):
        outcome(parse, " ".join(rng.choices(WORDS + ODDITIES, k=rng.randrange(8))))
        outcome(parse_value, "".join(rng.choice(VALUES) + rng.choice(signs) for _ in "12") + "3")
