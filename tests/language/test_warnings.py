"""A text that compiles to what it says, but hardly to what it means, gets a warning."""

import warnings

import pytest

import dpmodel
from dpmodel.cli import main

ONE = "state s in 0..0 "
CHAIN = "param t = tauchen(3, 0.9, 0.1) "
DRAWN = ONE + "action job { reward 1; duration ~ {2: 0.5, 6: 0.5} }"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DRAWN, "t ~ ...; duration t"),
        (ONE + "action a { let duration = 3 }", "is no 'duration' statement"),
        (ONE + "action a { duration ~ poisson(2); reward -duration }", "duration t"),
        (ONE + "action a { let duration = 3 } action b { duration 2 }", "duration t"),
        (ONE + "action a { } nature { if 1 { reward ~ poisson(2) } }", "t ~ ...; reward t"),
        (ONE + "action a { reward 1; let reward = 2 }", "reward t"),
        (ONE + "action a { stop ~ bernoulli(0.1) }", "if t { stop }"),
        (CHAIN + "state x in t action a { }", 'len(t["points"])'),
        (CHAIN + ONE + "action a(z in t) { }", '"points" and "moves"'),
        ("state x in rouwenhorst(3, 0.9, 0.1) action a { }", '"points" and "moves"'),
        (ONE + "action a { reward normalize([-1, -2, -3])[0] }", "changes every sign"),
        ("param p = normalize([[1], [-2]]) " + ONE + "action a { reward p[0][0] }", "every sign"),
    ],
)
def test_compiling_and_checking_warn_once(text, words):
    model = dpmodel.parse(text)
    with pytest.warns(UserWarning) as caught:
        model.compile()
    (told,) = (str(warning.message) for warning in caught)
    assert words in told and told.startswith("<model>:1:")
    with warnings.catch_warnings(action="error"):
        assert model.check() == (told,)


@pytest.mark.parametrize(
    "text",
    [
        ONE + "action a { duration ~ poisson(2); duration duration + 1 }",
        ONE + "action a { let duration = 2; rates { 1 / duration: { } } }",
        ONE + "action a { let reward = 2; reward reward }",
        ONE + "action a { stop ~ bernoulli(0.1); if stop { stop } }",
        CHAIN + 'state x in t["points"] action a { }',
        "state x in {points, moves} action a { }",
        ONE + "action a { reward normalize([-1, 3])[0] }",
    ],
)
def test_what_may_well_be_meant_gets_no_warning(text):
    with warnings.catch_warnings(action="error"):
        assert dpmodel.parse(text).check() == ()
        dpmodel.parse(text).compile()


def test_solve_and_sweep_show_the_warning(tmp_path, capsys):
    path = tmp_path / "job.dpm"
    path.write_text(f"param p = 1 {DRAWN} terminal p")
    assert main(["solve", str(path)]) == 0
    assert capsys.readouterr().err.startswith(f"{path}:1:52: warning: this only names a value")
    with pytest.warns(dpmodel.SolveWarning, match="duration t"):
        dpmodel.sweep(path, {"p": [1]}, jobs=1)


def test_a_param_with_no_value_is_left_out_with_a_warning(tmp_path):
    text = 'param a = 1 param P = matrix("P.csv") param n = len(P) param h = own(2) '
    with pytest.warns(UserWarning, match="'P' is left out.*no such file") as caught:
        assert dpmodel.parse(text + ONE + "action a { }", base_dir=tmp_path).params == {"a": 1}
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("action a { s' = 1 - s; duration s } report r = s subject to r <= 1", "of duration 0"),
        ("action a { rates { 1: { } } } maximize discounted(0)", "a discount of 0"),
    ],
)
def test_check_refuses_what_solve_would(text, words):
    model = dpmodel.parse("state s in 0..1\n" + text)
    with pytest.raises(dpmodel.ModelError, match=words):
        dpmodel.solve(model.compile())
    with pytest.raises(dpmodel.ModelError, match=f"^<model>:2:.*{words}"):
        model.check()
