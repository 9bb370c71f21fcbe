"""An operator who names what they saw may send any change of a watch twice."""

import pytest
from rigs.device_rigs import S, enrolled

from buddyline.client.operator import Operator
from buddyline.store.conflicts import Conflict


def test_a_repeat_changes_nothing_and_a_colleagues_watch_is_left_alone(stack):
    with enrolled(stack) as (name, *_), Operator("test", stack.settings) as operator:
        first, again = (operator.start_watch(name, due_in_s=600, seen_watch_id="") for _ in "12")
        assert again == first

        seen = {"seen_watch_id": first.id, "seen_due_us": first.due_us}
        dues_us = {operator.extend_watch(name, 60, **seen).due_us for _ in "12"}
        assert dues_us == {first.due_us + 60 * S}
        assert operator.extend_watch(name, 60).due_us == first.due_us + 120 * S

        second = operator.start_watch(name, due_in_s=900)
        for act in (operator.start_watch, operator.end_watch):
            with pytest.raises(Conflict):
                act(name, seen_watch_id=first.id)
        with pytest.raises(Conflict):
            operator.extend_watch(name, 60, **seen)
        assert operator.registry.wearer(name).open_watch == second

        ended, again = (operator.end_watch(name, seen_watch_id=second.id) for _ in "12")
        assert again == ended
        assert ended.ended_us
