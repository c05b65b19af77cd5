"""Expressions give what Python's own arithmetic gives."""

import math

import numpy as np
import pytest
from compiling import compiled, refusal

import dpmodel


def constant(expression):
    text = f"param p = {expression} state sky in {{dry, wet}} action a {{ }}"
    return dpmodel.parse(text).params["p"]


def in_each_state(expression, domain="0..3"):
    text = f"state x in {domain} state sky in {{dry}} action a {{ reward {expression} }}"
    return compiled(text).rewards.tolist()


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("50000 * 50000", 2_500_000_000),
        ("2^70", 2**70),
        ("2^70 + 1 - 2^70", 1),
        ("2^61 + 2^61 + 2^61 + 2^61", 2**63),
        ("-2^61 - 2^61 - 2^61 - 2^61 - 1", -(2**63) - 1),
        ("3037000500 * 3037000500", 3037000500**2),
        ("123456789012345678901234567890 % 97", 123456789012345678901234567890 % 97),
        ("10^400 / 10^399", 10.0),
        ("sum(2^61 for i in 1..8)", 2**64),
        ("floor(1e30)", int(1e30)),
        ("max(2^64, 2^64 + 1)", 2**64 + 1),
        ("(-1)^(10^30 + 1)", -1),
        ("[-7 // 2, -7 % 2, 7 % -2]", [-4, 1, -1]),
        ("7.5 // 2", 3.0),
        ("-2^2", -4),
        ("2^-2", 0.25),
        ("2^3^2", 512),
        ("0^0", 1),
        ("true + true", 2),
        ("[round(0.5), round(-0.5), round(2.5), round(0.49999999999999994)]", [1, -1, 3, 0]),
        ("1 < 2 <= 2 != 3", True),
        ("2 < 1 < 1 / 0", False),
        ("false and 1 / 0 > 1", False),
        ("sum(i for i in 1..0)", 0),
        ("sum(i for i in 1..100000)", 5_000_050_000),
        ("min(i^2 for i in {3, -2, 5})", 4),
        ("[i for i in 5..0 step -2]", [5, 3, 1]),
        ("[i for i in 0..0.3 step 0.1]", [0, 0.1, 0.2, 0.3]),
        ("[i for i in 0..2.9999999999]", [0, 1, 2, 3]),
        ("[i for i in 0..2.999]", [0, 1, 2]),
        ("[i for i in 2^64..2^64 + 1]", [2**64, 2**64 + 1]),
        ("linspace(0, 1, 11)[3]", 0.3),
        ("linspace(2, 9, 1)", [2.0]),
        ("[interp(x, [0, 2, 3], [1, 5, 0]) for x in [-1, 1, 2, 2.5, 9]]", [1.0, 3, 5, 2.5, 0]),
        ("interp(7, [1], [4])", 4.0),
        ("{0.1: dry, 0.3: wet}[0.1 + 0.2]", "wet"),
        ("[10, 20, 30][0.1 * 3 / 0.3]", 20),
        ('[1, [dry, 2], {wet: "text"}, []]', [1, ["dry", 2], {"wet": "text"}, []]),
        ("sum([]) + len([])", 0),
        ("exp(log(3)) + sqrt(16) + sin(pi / 2) + cos(0)", pytest.approx(9)),
        ("min(exp(1000), 5)", 5.0),
    ],
)
def test_constants(expression, value):
    found = constant(expression)
    assert found == value
    assert isinstance(found, int) == isinstance(value, int)


@pytest.mark.parametrize(
    ("expression", "python"),
    [
        ("(x * 2^62 + 1) % 7", lambda x: (x * 2**62 + 1) % 7),
        ("(x + 2)^40 % 1000", lambda x: (x + 2) ** 40 % 1000),
        ("2^(x - 2)", lambda x: 2 ** (x - 2)),
        ("if x == 0 then 0 else 6 / x", lambda x: x and 6 / x),
        ("x == 0 or log(x - 0.5) > 0", lambda x: x == 0 or x > 1.5),
        ("0 < x < 6 / x", lambda x: 0 < x < 6 / x),
        ("sum(sum(j for j in 0..i) for i in 1..x)", lambda x: math.comb(x + 2, 3)),
        ("sum(1 for i in 1..30000 * x)", lambda x: 30000 * x),
        ("{(x): 1, (x + 1): 2}[x + x % 2]", lambda x: 1 + x % 2),
        ("interp(1, [0, x + 1], [0, 12])", lambda x: 12 / (x + 1)),
        ("linspace(0, x, x + 2)[1]", lambda x: x / (x + 1)),
        ("[1, 2, 3, 4, dry][x]", lambda x: x + 1),
        ("x in 1..5 step 2", lambda x: x % 2),
    ],
)
def test_expressions_of_the_state(expression, python):
    assert in_each_state(expression) == pytest.approx([+python(x) for x in range(4)], rel=1e-15)


def test_decimal_grids_hold_the_numbers_as_written():
    assert in_each_state("x == 0.3 or x == 0.7", "0..1 step 0.1") == [0, 0, 0, 1] * 2 + [0] * 3


@pytest.mark.parametrize(
    ("expression", "message", "state"),
    [
        ("1 / (x - 2)", "division by zero", 2),
        ("1 % (x - 1.0)", "division by zero", 1),
        ("(x - 3)^-1", "division by zero", 3),
        ("log(x)", "a reward must be finite, but it is -inf", 0),
        ("sqrt(1 - x)", "sqrt(-1) is not a finite real number", 2),
        ("(2 - x)^0.5", "(-1)^0.5 is not a finite real number", 3),
        ("10^(200 * x)", "a reward must be finite, but it is inf", 2),
        ("exp(999 * x) - exp(999 * x) > 0", "not finite", 1),
        ("[1, 2, 3][x]", "the list has no index 3: its indices are 0..2", 3),
        ("[1, 2, 3][1 - x]", "never from the end", 2),
        ("[1, 2, 3][x / 2]", "an index must be a whole number, not 0.5", 1),
        ("{0: 1, 1: 2}[x]", "the table has no key 2: its keys are 0, 1", 2),
        ("{(x): 1, 2: 2}[2]", "the table has the key 2 more than once", 2),
        ("[1, 2, dry, 4][x]", "the label dry is used as a number", 2),
        ("sum([1, [2, dry][x // 3]])", "the label dry is used as a number", 3),
        ("sky == x", "the label dry is used as a number", 0),
        ("x[0]", "the number 0 is used as a list or table", 0),
        ("max(i for i in x..1)", "max of nothing has no value", 2),
        ("clamp(1, x, 1)", "2 is above 1", 2),
        ("interp(1, [x, 2], [0, 1])", "the xs of interp must rise", 2),
        ("sum(i for i in 0..5 step x - 1)", "the step of a range cannot be 0", 1),
    ],
)
def test_an_error_names_the_first_state_that_causes_it(expression, message, state):
    found = refusal(f"state x in 0..3 state sky in {{dry}} action a {{ reward {expression} }}")
    assert message in found
    assert f"when x = {state}, sky = dry, action a" in found


PARAMS = """
param K = 2   param double = 2 * K   param mood = dry   param table = {dry: [1], wet: [2]}
state sky in {dry, wet}
action a { reward double + table[mood][0] }
"""


@pytest.mark.parametrize(
    ("params", "reward"),
    [
        ({}, 5),
        ({"K": np.int8(100)}, 201),
        ({"K": np.float32(0.1)}, 1.2),
        ({"K": 2**63}, 2.0**64),
        ({"double": True, "mood": "wet"}, 3),
        ({"table": {"dry": np.array([0.5, 9]), "wet": ()}}, 4.5),
    ],
)
def test_params_can_be_replaced_and_later_ones_follow(params, reward):
    assert compiled(PARAMS, params).rewards[0] == reward


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"K": None}, "not NoneType"),
        ({"K": 1j}, "not complex"),
        ({"K": math.nan}, "not a finite number"),
        ({"K": "many"}, 'the text "many" is used as a number'),
        ({"mood": "wett"}, "did you mean 'wet'?"),
        ({"table": {(1, 2): 3}}, "keys of a table"),
    ],
)
def test_unfit_params(params, message):
    assert message in refusal(PARAMS, params)


def test_csv_columns(tmp_path):
    (tmp_path / "d.csv").write_text("Price , sky,note\n0.1,wet,1\n0.2,dry,?\n")
    text = """param data = csv("d.csv") state i in 0..len(data["PRICE"]) - 1 state sky in {dry, wet}
              action a { reward data["price"][i] * (data["sky"][i] == sky) }"""
    mdp = dpmodel.parse(text, base_dir=tmp_path).compile()
    assert mdp.rewards.tolist() == [0, 0.1, 0.2, 0]
    with pytest.raises(dpmodel.ModelError, match=r'no column "prize"(.|\n)*did you mean'):
        dpmodel.parse(text.replace("price", "prize"), base_dir=tmp_path).compile()
    (tmp_path / "d.csv").unlink()  # the exact compilation must see the same data
    assert [str(reward) for reward in mdp._notes.rational().rewards] == ["0", "1/10", "1/5", "0"]


HOSTED = "state x in 0..2 state sky in {dry, wet} action a { reward f(x, sky, 10) }"


def test_a_host_function_gets_arrays_of_one_length_that_it_may_change():
    def f(x, sky, scale):
        assert x.shape == sky.shape == scale.shape
        x *= scale
        return x + (sky == "wet")

    mdp = compiled(HOSTED.replace("10)", "10) + x"), functions={"f": f})
    assert mdp.rewards.tolist() == [0, 1, 11, 12, 22, 23]


def test_a_host_function_may_give_labels():
    text = "state sky in {dry, wet} action a { sky' = flip(sky) }"
    mdp = compiled(text, functions={"flip": lambda sky: np.where(sky == "dry", "wet", "dry")})
    assert mdp.transitions.toarray().tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x, "raised TypeError"),
        (lambda *_: [1, 2], "one value for each of 6 cases"),
        (lambda *_: None, "not NoneType"),
        (lambda x, *_: x * 1j, "not complex128"),
        (lambda x, *_: np.where(x == 2, np.nan, 0), "when x = 2"),
    ],
)
def test_a_faulty_host_function(function, message):
    assert message in refusal(HOSTED, functions={"f": function})
