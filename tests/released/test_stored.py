"""Whatever a user stored with a release still opens, whole. `store.py` wrote the files."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import dpmodel
from dpmodel.mdp.staged import StagedSystem

RELEASES = [path.parent for path in Path(__file__).parent.glob("*/orchard.dpm")]
since_the_second = pytest.mark.parametrize(
    "folder", [path for path in RELEASES if path.name != "3c9aa41"], ids=lambda path: path.name
)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture
def mdp(folder):
    return dpmodel.load(folder / "orchard.dpm")


@pytest.fixture
def stored(folder):
    return lambda name: pickle.loads((folder / f"{name}.pickle").read_bytes())


def assert_same_model(old, new):
    np.testing.assert_array_equal(old.rewards, new.rewards)
    np.testing.assert_array_equal(old.transitions.toarray(), new.transitions.toarray())
    assert (old.title, old.initial) == (new.title, new.initial)
    for state in range(new.n_states):
        assert (old.state(state), old.actions(state)) == (new.state(state), new.actions(state))
    assert dpmodel.solve(old, horizon=2).value == pytest.approx(dpmodel.solve(new, horizon=2).value)
    assert str(dpmodel.summarize(dpmodel.evaluate(old, "idle"))) == str(
        dpmodel.summarize(dpmodel.evaluate(new, "idle"))
    )


def test_models(folder, stored, mdp):
    for old in dpmodel.load(folder / "orchard.npz"), stored("mdp"), stored("model").compile():
        assert_same_model(old, mdp)
    assert dpmodel.solve(stored("arrays")).bias == pytest.approx(dpmodel.solve(mdp).bias)
    proofs = [dpmodel.solve(each, exact=True).exact for each in (stored("mdp"), mdp)]
    assert proofs[0].bias == proofs[1].bias


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("solution", {}),
        ("discounted", {"discount": 0.9}),
        ("horizon", {"horizon": 3}),
        ("exact", {"exact": True}),
    ],
)
def test_solutions(stored, mdp, name, options):
    old, new = stored(name), dpmodel.solve(mdp, **options)
    assert (repr(old), old.order) == (repr(new), new.order)
    np.testing.assert_array_equal(old.policy, new.policy)
    assert old.coefficient(2) == pytest.approx(new.coefficient(2))
    assert str(dpmodel.summarize(old)) == str(dpmodel.summarize(new))
    assert str(dpmodel.explain(old)) == str(dpmodel.explain(new))
    assert repr(old.stats).startswith("Stats(")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(old)).policy, new.policy)


@pytest.mark.parametrize("name", ["evaluation", "blu"])
def test_evaluations(stored, mdp, name):
    expected = dpmodel.evaluate(mdp, "idle").coefficient(2)
    assert stored(name).coefficient(2) == pytest.approx(expected)


def test_analyses(stored, mdp):
    solution = dpmodel.solve(mdp)
    assert str(stored("summary")) == str(dpmodel.summarize(solution))
    assert str(stored("explanation")) == str(dpmodel.explain(solution))
    assert str(stored("comparison")) == str(dpmodel.compare(solution, "idle"))
    simulation = dpmodel.simulate(mdp, solution, steps=20, runs=3, seed=1)
    assert stored("simulation").reward.mean == pytest.approx(simulation.reward.mean)
    assert stored("simulator").step("wait") == dpmodel.Simulator(mdp, seed=1).step("wait")
    assert stored("sweep").points[2].gain == pytest.approx(solution.gain[mdp.initial])
    assert stored("stats").classes == solution.stats.classes


def test_policy_tables(folder, mdp):
    for name, expected in [
        ("solution", dpmodel.solve(mdp)),
        ("horizon", dpmodel.solve(mdp, horizon=3)),
        ("policy", dpmodel.evaluate(mdp, "idle")),
    ]:
        policy = dpmodel.read_policy(mdp, folder / f"{name}.csv")
        np.testing.assert_array_equal(policy, expected.policy)


def test_an_interrupted_sweep(folder, stored, tmp_path):
    shutil.copy(folder / "sweep.csv.resume", tmp_path)
    options = {"jobs": 1, "output": tmp_path / "sweep.csv"}
    resumed = dpmodel.sweep(folder / "orchard.dpm", {"price": "1:4"}, **options)
    assert resumed.n_resumed == 2
    for point, old in zip(resumed.points, stored("sweep").points, strict=True):
        assert (point.gain, point.changed_states) == (pytest.approx(old.gain), old.changed_states)


@since_the_second
@pytest.mark.parametrize("kind", ["constrained", "rates", "durations", "staged"])
def test_models_with_constraints_time_or_stages(folder, stored, kind):
    summary, new = stored(kind), dpmodel.solve(dpmodel.load(folder / f"{kind}.dpm"))
    old = summary.evaluation
    assert str(summary) == str(dpmodel.summarize(old)) == str(dpmodel.summarize(new))
    assert str(dpmodel.explain(old)) == str(dpmodel.explain(new))
    assert (old.certificate.low - 1e-9 <= new.gain).all()
    assert (old.certificate.high + 1e-9 >= new.gain).all()
    assert old.bias == pytest.approx(new.bias)
    assert np.load(folder / f"{kind}.npz")["format_version"] == 2
    for mdp in old.mdp, dpmodel.load(folder / f"{kind}.npz"):
        assert isinstance(mdp._held, StagedSystem) == (kind == "staged")
        assert str(dpmodel.summarize(dpmodel.solve(mdp))) == str(summary)
        values = [dpmodel.solve(each, discount=0.5).value for each in (mdp, new.mdp)]
        assert values[0] == pytest.approx(values[1])
    runs = [dpmodel.simulate(s.mdp, s, steps=20, runs=3, seed=1, realized=True) for s in (old, new)]
    assert runs[0].reward.mean == pytest.approx(runs[1].reward.mean)


@since_the_second
def test_lots(folder, stored):
    """Down for a share d of the time, the machine pushes for 2 d, and gains 1 + 5 d."""
    old = stored("constrained").evaluation
    read = dpmodel.evaluate(old.mdp, dpmodel.read_policy(old.mdp, folder / "lots.csv"))
    assert old.prices == pytest.approx({"down <= 0.1": 5})
    for policy in old, read, dpmodel.evaluate(old.mdp, old):
        assert policy.mix == {1: pytest.approx({0: 2 / 9, 1: 7 / 9})}
        assert policy.gain == pytest.approx([1.5, 1.5])


@since_the_second
@pytest.mark.parametrize("name", ["orchard", "rates"])
def test_umb(folder, name):
    old, new = (
        dpmodel.load(folder / f"{name}.umb", reward="reward"),
        dpmodel.load(folder / f"{name}.dpm"),
    )
    assert old.transitions.toarray() == pytest.approx(new.transitions.toarray())
    assert old.rewards == pytest.approx(new.rewards)
    assert (old.initial, *old.state(1).values()) == (new.initial, *new.state(1).values())


@since_the_second
def test_goals_bounds_and_advice(stored, mdp):
    solution, goal = dpmodel.solve(mdp), dpmodel.solve(mdp, reach="old", horizon=3)
    assert str(dpmodel.summarize(stored("goal"))) == str(dpmodel.summarize(goal))
    assert stored("certificate").high == pytest.approx(dpmodel.certify(mdp, "idle").high)
    assert str(stored("discounts")) == str(dpmodel.discounts(mdp))
    assert str(stored("simple")) == str(dpmodel.simplify(solution))
    drawn = dpmodel.simulate(mdp, solution, steps=20, runs=3, seed=1, realized=True)
    assert stored("realized").quantiles == drawn.quantiles
