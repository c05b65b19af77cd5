"""Short ways to compile a scrap of a model."""

from pathlib import Path

import pytest

import dpmodel

EXAMPLES = Path(__file__).parents[2] / "examples"


def compiled(text, params=None, *, limits=None, **options):
    return dpmodel.parse(text, limits=limits).compile(params, **options)


def example(name, **params):
    return dpmodel.load(EXAMPLES / f"{name}.dpm", params=params)


def refusal(text, params=None, **options):
    """Return the message of a model that parses, but does not compile."""
    model = dpmodel.parse(text, limits=options.pop("limits", None))
    with pytest.raises(dpmodel.ModelError) as caught:
        model.compile(params, **options)
    assert caught.value.line is not None
    return str(caught.value)


def rows(mdp):
    """Return the row of each pair as {next state: weight}."""
    return [{t: w for t, w in enumerate(row) if w} for row in mdp.transitions.toarray().tolist()]


def leaks(mdp):
    return mdp._system.leaks[mdp._system.pair_rows].tolist()
