import pytest

from buddyline.client.watched import catch_up
from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.v1.risk_pb2 import Status

S = 1_000_000


@pytest.mark.parametrize(
    ("known", "presence", "open_id"),
    [
        pytest.param([], "silent", "told", id="begun since the backup"),
        pytest.param([("old", 10, 0)], "live", "told", id="the backup has an earlier one open"),
        pytest.param([("told", 50, 0)], "ended", None, id="ended since the backup"),
        pytest.param([("old", 10, 0)], "ended", None, id="begun and ended since"),
        pytest.param([("told", 50, 60)], "silent", "told", id="its end never reached risk"),
        pytest.param([("told", 50, 99)], "live", None, id="its end is on the way"),
        pytest.param([("told", 50, 60), ("new", 60, 0)], "live", "new", id="risk is behind"),
    ],
)
def test_a_record_catches_up_with_the_watch_that_risk_has(known, presence, open_id):
    watches = [WatchRecord(name, start * S, ended_us=end * S) for name, start, end in known]
    wearer = WearerRecord("ann", watches=watches)
    header = {"watch": {"id": "told", "start_us": 50 * S}}
    status = Status(header=header, presence=presence, updated_us=100 * S)

    catch_up(wearer, status)

    assert (wearer.open_watch and wearer.open_watch.id) == open_id
    assert not catch_up(wearer, status)
