"""Write one of everything that a user can store, with the dpmodel that is installed.

    python -P tests/released/store.py FOLDER

The folder holds orchard.dpm, and a model for each of KINDS. Run this with the build of each
release, once, and copy that release's tests/public_api.txt there.
"""

import contextlib
import os
import pickle
import sys
from pathlib import Path
from unittest import mock

import dpmodel
from dpmodel.cli import main
from dpmodel.language.compiler.staging import choice

VARY = {"price": "1:4"}
KINDS = ("constrained", "rates", "durations", "staged")


def results():
    model = dpmodel.parse(Path("orchard.dpm").read_text(encoding="utf-8"))
    mdp = model.compile()
    solution = dpmodel.solve(mdp)
    return {
        "model": model,
        "mdp": mdp,
        "arrays": dpmodel.MDP.from_pairs(mdp.pair_states, mdp.rewards, mdp.transitions),
        "solution": solution,
        "discounted": dpmodel.solve(mdp, discount=0.9),
        "horizon": dpmodel.solve(mdp, horizon=3),
        "exact": dpmodel.solve(mdp, exact=True),
        "evaluation": dpmodel.evaluate(mdp, "idle"),
        "blu": dpmodel.evaluate(mdp, "idle", method="blu"),
        "stats": solution.stats,
        "summary": dpmodel.summarize(solution),
        "explanation": dpmodel.explain(solution),
        "comparison": dpmodel.compare(solution, "idle"),
        "simulation": dpmodel.simulate(mdp, solution, steps=20, runs=3, seed=1),
        "sweep": dpmodel.sweep(model, VARY, jobs=1),
        "simulator": dpmodel.Simulator(mdp, seed=1),
        "goal": dpmodel.solve(mdp, reach="old", horizon=3),
        "certificate": dpmodel.certify(mdp, "idle"),
        "discounts": dpmodel.discounts(mdp),
        "simple": dpmodel.simplify(solution),
        "realized": dpmodel.simulate(mdp, solution, steps=20, runs=3, seed=1, realized=True),
    }


def store_kind(kind):
    """A summary holds its solution, and that the MDP with its syntax tree."""
    with mock.patch.object(choice, "FORCED", "staged" if kind == "staged" else None):
        mdp = dpmodel.parse(Path(f"{kind}.dpm").read_text(encoding="utf-8")).compile()
    dpmodel.save(mdp, f"{kind}.npz")
    Path(f"{kind}.pickle").write_bytes(pickle.dumps(dpmodel.summarize(dpmodel.solve(mdp))))


def stop_after_two(progress):
    if progress.done == 2:
        raise KeyboardInterrupt


def store():
    for name, result in results().items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(result))
    dpmodel.save(dpmodel.load("orchard.dpm"), "orchard.npz")
    main(["solve", "orchard.dpm", "--output", "solution.csv"])
    main(["solve", "orchard.dpm", "--horizon", "3", "--output", "horizon.csv"])
    main(["evaluate", "orchard.dpm", "--policy", "idle", "--output", "policy.csv"])
    for kind in KINDS:
        store_kind(kind)
    for name in ("orchard", "rates"):
        dpmodel.save(dpmodel.load(f"{name}.dpm"), f"{name}.umb")
    main(["solve", "constrained.dpm", "--output", "lots.csv"])
    with contextlib.suppress(KeyboardInterrupt):
        dpmodel.sweep("orchard.dpm", VARY, jobs=1, output="sweep.csv", progress=stop_after_two)


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    store()
