import pytest
from small_models import MACHINE, compiled, solved

import dpmodel
from dpmodel import ModelError, explain

# From the start, each way earns its own stream of rewards: 1 + 0 + 3 + 3..., 0 + 1 + 3 + 3...,
# 0 + 0 + 3 + 3..., or 9 once and then nothing.
WAYS = """
state at in {start, early, late, rich, poor}
action dash when at == start { reward 9; at' = poor }
action idle when at == start { at' = early }
action later when at == start { at' = late }
action sooner when at == start { reward 1; at' = early }
action twin when at == start { reward 1; at' = early }
action go when at != start {
  reward {early: 0, late: 1, rich: 3, poor: 0}[at]
  if at != poor { at' = rich }
}
"""


def test_each_action_loses_at_its_own_order():
    found = explain(solved(WAYS))
    names = [item.action.name for item in found.alternatives]
    assert names[0] == found.action.name
    assert set(names[:2]) == {"sooner", "twin"}
    assert names[2:] == ["later", "idle", "dash"]
    assert [item.order for item in found.alternatives] == [None, None, 1, 0, -1]
    assert [item.loss for item in found.alternatives] == pytest.approx([0, 0, 1, 1, 3])
    rows = [line.split() for line in str(found).splitlines()[-3:]]
    assert rows == [
        ["later", "0", "order", "1", "1"],
        ["idle", "0", "bias", "1"],
        ["dash", "9", "gain", "3"],
    ]
    assert "ties with" in repr(found)


def test_a_loss_in_bias_is_the_gain_forgone():
    assert repr(explain(solved(MACHINE), shape="worn")) == (
        "<Explanation: shape = worn takes mend, which beats run by 4.8 in bias>"
    )


def test_a_discounted_loss():
    # At discount 1/2 the machine is never mended: v(worn) = 4, v(sound) = 16.8.
    found = explain(solved(MACHINE, discount=0.5), 1)
    assert found.alternatives[1].loss == pytest.approx(4 - (-6 + 16.8 / 2))
    assert "1.6 in value" in str(found)


def test_losses_are_positive_when_minimising():
    found = explain(solved("state x in 0..0 action a(n in 1..20) { reward n }", minimize=True))
    assert [item.loss for item in found.alternatives] == pytest.approx(range(20))
    assert "And 12 more (see --top). The worst, a(n = 20), loses 19 in bias." in str(found)


def test_a_poor_policy_trails():
    assert "trails mend" in repr(explain(dpmodel.evaluate(compiled(MACHINE), "never"), 1))


def test_one_action_and_bad_states():
    assert "its only action" in str(explain(solved(MACHINE)))
    with pytest.raises(ModelError, match="'state' is no state variable"):
        explain(solved(MACHINE), state=1)


def test_an_infinite_total_loses_no_value():
    assert "by 4.8 in bias" in repr(explain(solved(MACHINE, "total"), 1))
