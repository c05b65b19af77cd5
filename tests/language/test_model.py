import pickle

import numpy as np
import pytest

from dpmodel import Limits, ModelError, parse

TEXT = """model "Stock"
param K = 3
param half = K / 2
param start = wet
param worth = {dry: [1, 2], wet: [3, 4]}
state x in 0..K
state w in {dry, wet}
initial w = start
action wait { reward half * x + worth[w][0] }
"""


def rewards(text, **options):
    return parse(text).compile(**options).rewards.tolist()


def test_the_title_and_the_default_params():
    model = parse(TEXT)
    assert model.title == "Stock"
    expected = {"K": 3, "half": 1.5, "start": "wet", "worth": {"dry": [1, 2], "wet": [3, 4]}}
    model.params["worth"]["dry"].clear()
    assert model.params == expected


def test_a_model_pickles_and_compiles_many_times():
    model = pickle.loads(pickle.dumps(parse(TEXT)))
    assert model.compile({"K": 1}).rewards.tolist() == [1, 3, 1.5, 3.5]
    assert model.compile().n_states == 8


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"k": 1}, "cannot set 'k': the model has no such param; did you mean 'K'?"),
        ({"zzz": 1}, "it has K, half, start, worth"),
        ({"x": 1}, "6:7: error: cannot set 'x': it is a state variable, not a param"),
        ([("K", 1)], "params must map names to values"),
    ],
)
def test_only_a_param_can_be_set(params, message):
    with pytest.raises(ModelError) as caught:
        parse(TEXT).compile(params)
    assert message in str(caught.value)


def test_a_host_function_can_come_at_parse_or_at_compile():
    text = (
        "param one = 1 param top = square(2) state x in 0..top action a { reward square(x) * one }"
    )
    functions = {"square": np.square}
    assert parse(text).params == {"one": 1}
    assert parse(text, functions=functions).params == {"one": 1, "top": 4}
    assert parse(text, functions=functions).compile().rewards.tolist() == [0, 1, 4, 9, 16]
    assert rewards(text, functions=functions) == [0, 1, 4, 9, 16]
    with pytest.raises(ModelError, match=r"(?s)unknown function 'square'.*mean 'squared'"):
        rewards(text, functions={"squared": np.square})


@pytest.mark.parametrize("functions", [{"f": 3}, [abs], {"sqrt": np.sqrt}])
def test_bad_host_functions_are_refused(functions):
    with pytest.raises(ModelError, match="functions"):
        parse(TEXT, functions=functions)


def test_parse_takes_only_text(tmp_path):
    with pytest.raises(ModelError, match="for a file, use load"):
        parse(tmp_path / "fishery.dpm")


@pytest.mark.parametrize("value", [0, -1, 1.5, True, None])
def test_a_limit_is_a_positive_integer(value):
    with pytest.raises(ModelError, match="the limit 'nesting'"):
        Limits(nesting=value)


def test_check_warns_of_an_unused_param_and_an_action_that_is_never_available():
    text = "param spare = 1\nparam n = 2\nstate x in 0..n\naction a { }\naction b when x > 5 { }"
    unused, unavailable = parse(text, filename="m.dpm").check()
    assert parse(text).compile().n_pairs == 3
    assert unused.startswith("m.dpm:1:7: warning: the param 'spare' is never used\n")
    assert unavailable.startswith("m.dpm:5:8: warning: action 'b' is never available\n")
    assert parse(text).check({"n": 6}) == parse(text).warnings


def test_check_refuses_a_faulty_policy_that_compiling_lets_pass():
    model = parse("state x in 0..1 action a { } action b when x > 0 { } policy p { b }")
    assert model.compile().n_pairs == 3
    with pytest.raises(ModelError, match="x = 0"):
        model.check()


@pytest.mark.parametrize(
    ("declarations", "body", "expected"),
    [
        ("func f(x) = 10 * x", "reward f(2)", [20, 20]),
        ("func full() = x == 1", "reward full()", [0, 1]),
        ("func round(y) = 7", "reward round(x)", [7, 7]),
        ("func f(y) = y + 1", "let f = f(x) reward f(f)", [2, 3]),
        ("param max = 5", "reward max(max, x)", [5, 5]),
        ("param pi = 3", "reward pi", [3, 3]),
        ("", "reward sum(x for x in 0..3) + x", [6, 7]),
        ("", "if x { let y = 1 reward y } else { let y = 2 reward y }", [2, 1]),
        ("param a = 4 param b = 6", "reward sum(v for v in {a, b})", [10, 10]),
        ("param kinds = {big, small}", "reward sum(k == big for k in kinds)", [1, 1]),
        ("func d(n) = uniform(0, n)", "y ~ if x then d(4) else {1: 1} reward y", [1, 2]),
    ],
)
def test_what_a_name_stands_for(declarations, body, expected):
    text = f"state x in 0..1 {declarations} action a {{ {body} }}"
    assert rewards(text) == pytest.approx(expected, abs=1e-14)


def test_long_rows_compile():
    n = 1100
    chain = "".join(f"if x == {i} then {i * i} else " for i in range(n))
    cases = "".join(f"if x == {i} {{ reward {i} }} else " for i in range(n))
    body = (
        f"reward {' + '.join(['x'] * n)} reward {list(range(n))}[x] reward {chain} 0 {cases} {{ }}"
    )
    expected = [n * x + x + x * x + x for x in (0, n - 1)]
    assert rewards(f"state x in {{0, {n - 1}}} action a {{ {body} }}") == expected
