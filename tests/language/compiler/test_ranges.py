"""Ranges with a step, at their ends and between their points, against Python's `range`."""

import pytest
from compiling import compiled, refusal, rows

RANGES = {"0..6 step 2": range(0, 7, 2), "6..0 step -3": range(6, -1, -3), "1..4": range(1, 5)}


@pytest.mark.parametrize("text", RANGES)
def test_a_range_holds_its_points_and_nothing_else(text):
    mdp = compiled(f"state x in -4..10 action a {{ reward x in {text} }}")
    assert mdp.rewards.tolist() == [x in RANGES[text] for x in range(-4, 11)]


@pytest.mark.parametrize("text", ["0..6 step 2", "6..0 step -3"])
def test_a_whole_number_between_two_points_is_no_state(text):
    assert "x' would be 5" in refusal(f"state x in {text} action a {{ x' = 5 }}")


@pytest.mark.parametrize("text", RANGES)
def test_a_tie_goes_to_the_greater_point_whichever_way_the_range_runs(text):
    points = RANGES[text]
    halfway = (points[0] + points[1]) / 2
    mdp = compiled(f"state x in {text} action a {{ x' ~ nearest({halfway}) }}")
    assert rows(mdp)[0] == {points.index(max(points[:2])): 1}
