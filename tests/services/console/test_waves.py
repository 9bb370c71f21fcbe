from buddyline.services.console.waves import live_update

from buddyline.v1.cardiac_pb2 import Beat, Cardiac, CardiacResult


def test_a_live_update_marks_only_odd_beats_and_rhythms():
    message = Cardiac(
        beats=[Beat(time_s=0.2, kind="normal"), Beat(time_s=0.7, kind="paced"), Beat(time_s=1.5)],
        results=[
            CardiacResult(time_s=1, rhythm="regular"),
            CardiacResult(time_s=2, rhythm="paced"),
        ],
    )

    update = live_update([message])

    assert update["beats_s"] == [0.2, 0.7, 1.5]
    assert update["marks"] == [
        {"time_s": 0.7, "kind": "paced", "rhythm": ""},
        {"time_s": 2, "kind": "", "rhythm": "paced"},
    ]
