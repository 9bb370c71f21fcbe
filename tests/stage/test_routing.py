import msgspec
import pytest

from buddyline.stage.interface import Stage
from buddyline.stage.routing import CannotStart, Drivers
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.motion_pb2 import Motion

ANN = {"wearer_id": "ann"}


class Nothing(msgspec.Struct):
    pass


class RefusesBob(Stage):
    inputs = ("cardiac",)
    output = "risk"
    state_type = Nothing

    def start(self, header, previous):
        if header.wearer_id == "bob":
            raise ValueError("no age")
        return Nothing()


class Obeys(RefusesBob):
    def command(self, state, command):
        return ()


def test_each_wearer_and_lane_has_a_driver_of_its_own():
    drivers = Drivers(RefusesBob(), ["cardiac"])
    headers = [ANN, ANN, ANN | {"backfill": True}, {"wearer_id": "cy", "backfill": True}]

    keys = [drivers.route("cardiac", Cardiac(header=header)) for header in headers]

    assert keys == [("ann", 0), ("ann", 0), ("ann", 1), ("cy", 1)]
    assert len(drivers) == 3
    assert list(drivers.live_states()) == ["ann"]


def test_what_a_stage_has_no_use_for_makes_no_driver():
    drivers = Drivers(RefusesBob(), ["cardiac"])

    assert drivers.route("motion", Motion(header=ANN)) is None
    assert drivers.route("commands", Command(header=ANN)) is None
    assert not drivers
    assert Drivers(Obeys(), ["cardiac"]).route("commands", Command(header=ANN)) == ("ann", 0)


@pytest.mark.parametrize(("on_error", "raised"), [(None, ValueError), (print, CannotStart)])
def test_a_refused_wearer_is_told_apart_only_where_errors_are_contained(on_error, raised):
    drivers = Drivers(RefusesBob(), ["cardiac"], on_error)

    with pytest.raises(raised, match="no age"):
        drivers.route("cardiac", Cardiac(header={"wearer_id": "bob"}))

    assert not drivers
