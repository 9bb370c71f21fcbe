import pytest
from buddyline.services.risk.rule_set import RuleSets
from buddyline.services.risk.training.alert_scores import LOOK_AHEAD_S, load_ecg
from buddyline.services.risk.training.splices import ONSET_S, SPLICES, spliced
from rigs.risk_rigs import play

from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.simulator import SCENARIOS, SimulatedWearer
from buddyline.v1.frames_pb2 import KIND_ECG
from buddyline.v1.header_pb2 import Header

NEED_THE_CLOCK = {"device_silent", "overdue", "buddy_separated"} | {
    name for name in SCENARIOS if name.startswith("underwater")
}


def raised_in(recording, wearer=None):
    alerts = analyze_tables(recording, wearer, services=["risk"])["alerts"]
    return sorted((row for row in alerts if row["state"] == "raised"), key=lambda r: r["time_s"])


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_raises_its_alerts_and_no_others(name):
    if name in NEED_THE_CLOCK:
        raised = play(name).raised()
    else:
        wearer = SimulatedWearer(1, name)
        raised = [row["condition"] for row in raised_in(wearer.recording(), wearer.details)]

    assert raised == list(SCENARIOS[name].alerts)


def test_every_condition_of_a_wearer_has_a_scenario():
    conditions = RuleSets().of(Header()).conditions
    of_wearers = {name for name, c in conditions.items() if c.entry.kind == "physiological"}

    assert of_wearers <= {name for scenario in SCENARIOS.values() for name in scenario.alerts}


@pytest.mark.parametrize("splice", SPLICES, ids=lambda splice: splice.name)
def test_an_emergency_spliced_into_a_real_ecg_raises_exactly_its_alert_in_time(data, splice):
    ecg = load_ecg(data("mitdb") / "111")

    raised = raised_in(Recording([Track(KIND_ECG, spliced(ecg, splice), ecg.rate_hz)]))

    assert [row["condition"] for row in raised] == [splice.condition]
    assert ONSET_S < raised[0]["time_s"] <= ONSET_S + splice.within_s - LOOK_AHEAD_S


def test_the_heaviest_noise_is_poor_signal_at_worst(data):
    ecg = load_ecg(data("nstdb") / "118e_6")
    noisy_mv = ecg.mv[4 * 60 * ecg.rate_hz : 16 * 60 * ecg.rate_hz]

    raised = raised_in(Recording([Track(KIND_ECG, noisy_mv, ecg.rate_hz)]))

    assert {row["kind"] for row in raised} <= {"technical"}
