"""Continuous distributions, their mass on a grid, and chains for AR(1) shocks."""

import math
from fractions import Fraction

import numpy as np
import pytest
from compiling import compiled, refusal, rows
from scipy import special, stats

import dpmodel

ONE_STATE = "state s in 0..0 action a { }"
LAWS = {
    "normal(1, 2)": stats.norm(1, 2),
    "lognormal(0.2, 0.7)": stats.lognorm(0.7, scale=math.exp(0.2)),
    "gamma(2.5, 0.8)": stats.gamma(2.5, scale=0.8),
    "gamma(0.5, 3)": stats.gamma(0.5, scale=3),
    "beta(2, 5)": stats.beta(2, 5),
    "beta(0.5, 0.5)": stats.beta(0.5, 0.5),
}


def value(expression):
    model = dpmodel.parse(f"param v = {expression} {ONE_STATE}")
    model.compile()
    return model.params["v"]


def test_tauchen_gives_the_figures_of_quantecon():
    chain = value("tauchen(3, 0.5, 2, 1, 2)")
    np.testing.assert_allclose(
        chain["points"], [-2.618802153517006, 2.0, 6.618802153517006], rtol=1e-14
    )
    np.testing.assert_allclose(
        chain["moves"][0], [0.5, 0.489539332331103, 0.010460667668896972], rtol=1e-12
    )


def test_tauchen_keeps_the_digits_of_both_tails():
    moves = np.array(value("tauchen(9, 0.95, 0.1)")["moves"])
    assert 0 < moves[0, -1] < 1e-60
    np.testing.assert_allclose(moves, moves[::-1, ::-1], rtol=1e-12)
    np.testing.assert_allclose(moves.sum(axis=1), 1, rtol=1e-14)


@pytest.mark.parametrize("n, rho", [(2, 0.9), (5, -0.4), (25, 0.99)])
def test_rouwenhorst_has_the_moments_of_the_process(n, rho):
    chain = value(f"rouwenhorst({n}, {rho}, 0.3, 0.7)")
    y, moves = np.array(chain["points"]), np.array(chain["moves"])
    np.testing.assert_allclose(moves @ y, 0.7 + rho * y, rtol=1e-12)
    np.testing.assert_allclose((moves * (y - (0.7 + rho * y)[:, None]) ** 2).sum(1), 0.09)
    shares = stats.binom(n - 1, 0.5).pmf(range(n))
    np.testing.assert_allclose(shares @ moves, shares, rtol=1e-12)


def test_the_moves_of_rouwenhorst_are_exact_and_its_points_are_not():
    text = """param y = rouwenhorst(3, 0.8, 1) state z in 0..2
        action a { reward y["points"][z]; z' ~ categorical(y["moves"][z]) }"""
    exact = compiled(text)._notes.rational()
    assert exact.rows[0] == {0: Fraction(81, 100), 1: Fraction(18, 100), 2: Fraction(1, 100)}
    assert exact.rounded == ("rouwenhorst",)


def test_a_chain_may_depend_on_the_state_or_have_one_point():
    text = """state k in 1..2 action a { reward tauchen(3, 0, k)["points"][2] }"""
    assert compiled(text).rewards.tolist() == [3, 6]
    for name in ("tauchen", "rouwenhorst"):
        assert value(f"{name}(1, 0.5, 1, 2)") == {"points": [4], "moves": [[1]]}


def moment_of(law, k):
    """Older SciPy finds a gamma's by a quadrature that fails."""
    if law.dist.name != "gamma":
        return law.moment(k)
    scale = law.var() / law.mean()
    return special.poch(law.mean() / scale, k) * scale**k


@pytest.mark.parametrize("law", [law for law in LAWS if "lognormal" not in law])
def test_seven_nodes_give_the_moments_up_to_the_thirteenth(law):
    table = value(law)
    assert len(table) == 7
    for k in (0, 1, 2, 5, 13):
        moment = sum(p * y**k for y, p in table.items())
        assert moment == pytest.approx(moment_of(LAWS[law], k), rel=1e-7 if k > 4 else 1e-13)


def test_seven_nodes_misjudge_a_tail():
    tail = sum(p for y, p in value("normal(0, 1)").items() if y < special.ndtri(0.05))
    assert round(tail, 3) == 0.031


def test_a_gamma_of_a_large_shape_does_not_overflow():
    assert sum(y * p for y, p in value("gamma(1e6, 1e-6, 20)").items()) == pytest.approx(1)


@pytest.mark.parametrize("law", LAWS)
def test_pdf_and_cdf(law):
    points = [-1, 0.01, 0.3, 0.99, 4, 30]
    for name in ("pdf", "cdf"):
        found = value(f"[{name}({law}, y) for y in {points}]")
        np.testing.assert_allclose(found, getattr(LAWS[law], name)(points), rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("poisson(2)", stats.poisson(2)),
        ("poisson(1e-20)", stats.poisson(1e-20)),
        ("poisson(0)", stats.poisson(0)),
        ("poisson(300)", stats.poisson(300)),
        ("geometric(0.5)", stats.nbinom(1, 0.5)),
        ("geometric(1)", stats.nbinom(1, 1)),
        ("negative_binomial(2.5, 0.7)", stats.nbinom(2.5, 0.7)),
        ("negative_binomial(200, 0.5)", stats.nbinom(200, 0.5)),
    ],
)
def test_pdf_and_cdf_of_a_count_go_past_its_table(text, law):
    points = np.arange(-1, 600.5, 0.5)
    for name, expected in ("pdf", law.pmf(points)), ("cdf", law.cdf(points)):
        found = value(f"[{name}({text}, y) for y in -1..600 step 0.5]")
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-300)


def test_a_top_takes_the_tail_in_pdf_too():
    either = "if k == 0 then geometric(0.5, 2) else geometric(0.5)"
    found = value(f"[[pdf({either}, y) for k in 0..1] for y in [2, 70]]")
    np.testing.assert_allclose(found, [[1 / 4, 1 / 8], [0, 2.0**-71]], rtol=1e-12)


def test_pdf_of_a_count_stays_exact_within_its_table():
    text = "state x in 0..0 action a { reward pdf(geometric(1/3), 2) }"
    exact = dpmodel.parse(text).compile()._notes.rational()
    assert (exact.rewards, exact.rounded) == ([Fraction(4, 27)], ())


def test_pdf_and_cdf_of_tables():
    assert value("[pdf(binomial(2, 0.5), y) for y in [-1, 0, 0.5, 1]]") == [0, 0.25, 0, 0.5]
    assert value("[cdf(binomial(2, 0.5), y) for y in [-1, 0, 1.5, 9]]") == [0, 0.25, 0.75, 1]
    assert value("pdf({0.3: 0.25, 1: 0.5, 0.1 + 0.2: 0.25}, 0.3)") == 0.5
    assert value('pdf({"dry": 0.25, "wet": 0.75}, "wet")') == 0.75


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("function", ["spread", "nearest"])
def test_a_grid_takes_the_mass_between_its_midpoints(law, function):
    mdp = compiled(f"state x in [0.9, 0, 0.2, 3] action a {{ x' ~ {function}({law}) }}")
    low, middle, high, top = np.diff([0, *LAWS[law].cdf([0.1, 0.55, 1.95]), 1])
    np.testing.assert_allclose(mdp.transitions.toarray(), [[high, low, middle, top]] * 4)
    assert function in mdp._notes.rational().rounded
    assert sum(mdp._notes.rational().rows[0].values()) == 1


def test_spreading_a_normal_is_tauchens_method():
    text = """param y = tauchen(7, 0.9, 0.2) state z in y["points"]
        action a { z' ~ spread(normal(0.9 * z, 0.2)) }"""
    moves = dpmodel.parse(text).params["y"]["moves"]
    np.testing.assert_allclose(compiled(text).transitions.toarray(), moves, rtol=1e-11)


def test_a_law_goes_through_funcs_params_and_conditions():
    text = """param wide = normal(1, 1)
        func law(k) = if k == 0 then 0.5 else if k == 1 then wide else {-4: 0.5, 1.5: 0.5}
        state x in 0..2 action a { x' ~ spread(law(x)); if x > 0 { reward cdf(law(x), 0) } }"""
    mdp, tail = compiled(text), special.ndtr(-0.5)
    expected = [[0.5, 0.5, 0], [tail, 1 - 2 * tail, tail], [0.5, 0.25, 0.25]]
    np.testing.assert_allclose(mdp.transitions.toarray(), expected)
    np.testing.assert_allclose(mdp.rewards, [0, special.ndtr(-1), 0.5])


@pytest.mark.parametrize(
    "law, point",
    [("normal(0.5, 0)", 1), ("lognormal(1, 0)", 2), ("gamma(0, 1)", 0), ("beta(3, 0)", 1)],
)
def test_a_law_with_no_spread_is_a_point(law, point):
    assert rows(compiled(f"state x in 0..2 action a {{ x' ~ spread({law}) }}"))[0] == {point: 1}


def test_normalize():
    assert value("normalize([1, 3])") == [0.25, 0.75]
    assert value("normalize([[1, 3], [2], [1, 1]])") == [[0.25, 0.75], [1], [0.5, 0.5]]
    mdp = compiled("state x in 0..1 action a { x' ~ normalize({0: 1, 1: 2 * x + 1}) }")
    assert rows(mdp) == [{0: 0.5, 1: 0.5}, {0: 0.25, 1: 0.75}]
    thirds = "state x in 0..2 action a {{ x' ~ categorical({}([0.3333, 0.3333, 0.3333])) }}"
    assert "normalize(...)" in refusal(thirds.format(""))
    assert compiled(thirds.format("normalize"))._notes.rational().rows[0][2] == Fraction(1, 3)


@pytest.mark.parametrize(
    "expression, words",
    [
        ("tauchen(5, 1, 0.1)", "strictly between -1 and 1, not 1"),
        ("rouwenhorst(0, 0.5, 0.1)", "at least 1 point"),
        ("tauchen(5, 0.5, 0)", "positive standard deviation"),
        ("tauchen(5, 0.5, 1, 0, -3)", "positive width"),
        ("tauchen(10^6, 0.5, 1)", "list_length"),
        ("tauchen(5, 0.5)", "takes 3 to 5 arguments"),
        ("gamma(-1, 1)", "the shape cannot be negative"),
        ("beta(0, 0)", "no distribution"),
        ("1 + beta(1, 1)", "is a distribution, not one of its outcomes"),
        ("normalize([0, 0])", "a sum of 0"),
        ("pdf([0.5, 0.5], 1)", "a list is used as a distribution"),
        ('cdf({"a": 1}, "a")', "is used as a number"),
    ],
)
def test_bad_arguments(expression, words):
    assert words in refusal(f"param v = {expression} {ONE_STATE}")


def test_the_new_built_ins_give_way_to_a_func_a_name_and_the_host():
    text = "state x in 3..4 action a { reward 1 * gamma(x) }"
    assert compiled("func gamma(y) = -y " + text).rewards.tolist() == [-3, -4]
    assert compiled(text, functions={"gamma": special.gamma}).rewards.tolist() == [2, 6]
    assert "'gamma' is a param, not a function" in refusal("param gamma = 2 " + text)
    both = "param beta = 3 state x in 0..0 action a { y ~ beta(1, beta); reward y }"
    assert compiled(both).rewards[0] == pytest.approx(0.25)
