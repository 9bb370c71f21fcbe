"""A Polar optical sensor on the Bluetooth bridge, from its packets to the wearer's level."""

import asyncio
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from buddyline.gateway.bridges import polar_streams as pmd
from buddyline.gateway.bridges.ble import MEASUREMENT, Strap
from buddyline.gateway.bridges.framer import Framer
from buddyline.gateway.bridges.optical import OpticalSensor
from buddyline.gateway.bridges.relay import LinkLost
from buddyline.gateway.limits import check_frame
from hypothesis import given
from hypothesis import strategies as st

from buddyline import Pipeline, describe_wearer
from buddyline.tables.rows import rows_in
from buddyline.v1 import frames_pb2 as pb
from buddyline.v1.header_pb2 import Header, Watch

START_S = 1_711_368_000
WAVE_HZ = 55
MOTION_HZ = 52
G_PER_COUNT = 1 / 4096
OWN_BPM = 72


def packed(stream, last_s, rows):
    """A compressed packet: one whole sample, and the steps from it in as few bits as they need."""
    rows = np.asarray(rows).round().astype(int)
    steps = np.diff(rows, axis=0).ravel().tolist()
    bits = max(abs(step) for step in steps).bit_length() + 1
    joined = sum(step % 2**bits << index * bits for index, step in enumerate(steps))
    size = 3 if stream == pmd.PPG else 2
    return b"".join(
        [
            struct.pack("<BQB", stream, round((7e8 + last_s) * 1e9), 0x80),
            *(value.to_bytes(size, "little", signed=True) for value in rows[0].tolist()),
            bytes([bits, len(rows) - 1]),
            joined.to_bytes((bits * len(steps) + 7) // 8, "little"),
        ]
    )


def notifications(light, acceleration_g, wave_hz=WAVE_HZ):
    """What the sensor sends, with the time of arrival. It claims contact and a rate throughout."""
    late = np.random.default_rng(0)
    seconds = int(len(acceleration_g) / MOTION_HZ)
    sent = [(s + 0.5, MEASUREMENT, bytes([6, OWN_BPM])) for s in range(seconds)]
    for stream, rate_hz, size, rows in [
        (pmd.PPG, wave_hz, 42, np.repeat(light[:, None], 4, axis=1)),
        (pmd.ACCELERATION, MOTION_HZ, 120, acceleration_g / G_PER_COUNT),
    ]:
        for stop in range(size, len(rows) + 1, size):
            last_s = (stop - 1) / rate_hz
            data = packed(stream, last_s, rows[stop - size : stop])
            sent.append((last_s + late.uniform(0.02, 0.2), pmd.DATA, data))
    return sorted(sent)


class Sensor:
    """Stands in for bleak's client, and answers as Polar's SDK expects of a Verity Sense."""

    services = (SimpleNamespace(uuid=pmd.SERVICE),)

    def __init__(self, sent, name="Polar Sense 0A1B2C3D", offers=0b110, status=0):
        self.sent = sent
        self.name = name
        self.offers = offers
        self.status = status
        self.listeners = {}
        self.started = set()
        self.now_s = START_S

    def __call__(self, address, on_disconnect):
        self.on_disconnect = on_disconnect
        return self

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        pass

    async def read_gatt_char(self, _):
        return bytes([0x0F, self.offers])

    async def write_gatt_char(self, _, request, response):
        command, stream = request[:2]
        # The wave's stated rate of 135 Hz is wrong, as in firmware before 2.1.0.
        offered = "00018700 01011600 040104" if stream == 1 else "00013400 01011000 02010800 040103"
        settings = bytes.fromhex(offered)
        if command == 2:
            assert request[2:] == settings
            self.started.add(stream)
            settings = b"\5\1" + struct.pack("<f", G_PER_COUNT) if stream == 2 else b""
        answer = bytes([0xF0, command, stream, self.status, 0]) + settings
        self.listeners[pmd.CONTROL](None, answer)

    async def start_notify(self, source, listener):
        self.listeners[source] = listener
        if source == MEASUREMENT:
            for arrived_s, sender, data in self.sent:
                self.now_s = START_S + arrived_s
                if sender == MEASUREMENT or data[0] in self.started:
                    self.listeners[sender](None, data)
            self.on_disconnect(self)


def relayed(sensor):
    """The frames of one connection, and why it ended."""
    frames = []

    async def run():
        strap = Strap("AA:BB", sensor, lambda: sensor.now_s)
        async for frame in strap._session(Framer()):
            frames.append(frame)

    with pytest.raises(LinkLost) as loss:
        asyncio.run(run())
    return frames, str(loss.value)


def judged(sent):
    pipeline = Pipeline()
    tables = {"cardiac": [], "risk": [], "alerts": []}
    watch = Watch(id="watch", start_us=START_S * 10**6)
    header = Header(wearer_id="ada", wearer=describe_wearer(), watch=watch)
    for frame in relayed(Sensor(sent))[0]:
        assert check_frame(frame, frame.ByteSize()) == 10**6
        frame.sequence = frame.device_time_us // 10**6 - START_S
        header.time_us = header.received_us = frame.device_time_us + 10**6
        stamped = pb.StampedFrame(header=header, frame=frame, start_us=frame.device_time_us)
        for message in pipeline.push(stamped):
            for name, row in rows_in(message):
                if name in tables:
                    tables[name].append(row)
    return tables


def lying(seconds, roll_deg=0):
    roll = np.radians(roll_deg) * np.sin(2 * np.pi * np.arange(seconds * MOTION_HZ) / MOTION_HZ / 8)
    noise_g = np.random.default_rng(1).normal(0, 0.003, (len(roll), 3))
    return np.stack([0 * roll, np.sin(roll), np.cos(roll)], axis=1) + noise_g


def stray_light(seconds, flicker=0):
    time_s = np.arange(seconds * WAVE_HZ) / WAVE_HZ
    noise = np.random.default_rng(2).normal(0, 30, len(time_s))
    return 20_000 + noise + flicker * np.sin(2 * np.pi * OWN_BPM / 60 * time_s)


@pytest.fixture
def worn(data):
    """A real Verity Sense on a resting arm: its light, and its acceleration in g."""
    folder = data("device-formats") / "polar/biobss-verity-sense"
    read = {"delimiter": ";", "skiprows": 1}
    light = np.loadtxt(folder / "Polar_Sense_PPG.txt", usecols=2, **read)
    return light, np.loadtxt(folder / "Polar_Sense_ACC.txt", usecols=(2, 3, 4), **read) / 1e3


@pytest.mark.parametrize(("flicker", "roll_deg"), [(0, 0), (2000, 0), (0, 15)])
def test_a_sensor_on_a_table_is_never_normal(flicker, roll_deg):
    acceleration_g = lying(60, roll_deg)
    acceleration_g[1000:1010] += 1  # Somebody knocks the table.

    tables = judged(notifications(stray_light(60, flicker), acceleration_g))

    assert len(tables["risk"]) > 45
    assert {row["level"] for row in tables["risk"]} == {"unknown"}
    assert not any("heart_rate_bpm" in row for row in tables["cardiac"])
    assert {row["condition"] for row in tables["alerts"]} & {"not_worn", "poor_signal"}


def test_a_worn_sensor_is_normal_at_rest_until_it_is_taken_off(worn):
    light = np.concatenate([worn[0][190 * WAVE_HZ : 280 * WAVE_HZ], stray_light(40)])
    acceleration_g = np.concatenate([worn[1][190 * MOTION_HZ : 280 * MOTION_HZ], lying(40)])

    tables = judged(notifications(light, acceleration_g))

    assert np.mean([row["level"] == "normal" for row in tables["risk"][20:85]]) > 0.9
    assert {row["level"] for row in tables["risk"] if row["time_s"] > 110} == {"unknown"}
    rates = [row.get("heart_rate_bpm", 0) for row in tables["cardiac"][20:85]]
    assert np.median(rates) == pytest.approx(51, abs=3)  # What the real sensor itself said.


def test_the_sensors_own_rate_serves_while_movement_spoils_the_wave():
    acceleration_g = lying(40)
    acceleration_g[:, 2] += 0.3 * np.sin(2 * np.pi * 1.8 * np.arange(40 * MOTION_HZ) / MOTION_HZ)

    rows = judged(notifications(stray_light(40), acceleration_g))["cardiac"][10:]

    assert {(row["source"], row["heart_rate_bpm"]) for row in rows} == {("device", OWN_BPM)}


@pytest.mark.parametrize("wave_hz", [55, 135])
def test_the_wave_is_timed_by_its_stamps_and_a_lost_packet_is_a_gap(wave_hz):
    sent = notifications(1000 * np.arange(30 * wave_hz) / wave_hz, lying(30), wave_hz)
    sent.remove([each for each in sent if each[2][0] == pmd.PPG][20])

    frames, _ = relayed(Sensor(sent))

    runs = [(f, c) for f in frames for c in f.channels if c.kind == pb.KIND_PPG]
    starts_s = np.array([(f.device_time_us + c.offset_us) / 1e6 - START_S for f, c in runs])
    holes_s = starts_s[1:] - starts_s[:-1] - [len(c.samples) / c.rate_hz for _, c in runs[:-1]]
    assert [-c.samples[0] / 1000 for _, c in runs] == pytest.approx(starts_s, abs=0.2)
    assert holes_s[np.abs(holes_s) > 1e-3] == pytest.approx([42 / wave_hz], abs=0.05)


@pytest.mark.parametrize(
    ("name", "offers", "own_rate_is_used"),
    [
        ("Polar OH1 0A1B2C3D", 0b110, False),
        ("Ada's armband", 0b110, False),
        ("Polar H10 0A1B2C3D", 0b101, True),
        (None, 0b101, True),
    ],
)
def test_only_optical_sensors_are_doubted(name, offers, own_rate_is_used):
    frames, _ = relayed(Sensor(notifications(stray_light(8), lying(8)), name, offers))

    kinds = {channel.kind for frame in frames for channel in frame.channels}
    assert kinds == (
        {pb.KIND_HEART_RATE} if own_rate_is_used else {pb.KIND_PPG, pb.KIND_ACCELERATION}
    )


@pytest.mark.parametrize(("status", "cause"), [(13, "in its charger"), (0, "no pulse wave")])
def test_without_its_raw_signals_nothing_is_relayed_and_the_cause_is_named(status, cause):
    rates = [(second, MEASUREMENT, bytes([6, OWN_BPM])) for second in range(30)]
    sensor = Sensor(rates, status=status)

    frames, why = relayed(sensor)

    assert frames == []
    assert cause in why


def test_a_sensor_that_gives_no_sign_of_being_worn_is_warned_of(caplog):
    relayed(Sensor([(second, MEASUREMENT, b"\0\x48") for second in range(30)], "Other", offers=0))

    assert caplog.text.count("neither skin contact nor beats") == 1


@pytest.mark.parametrize(
    ("packet_type", "body", "expected_mg"),
    [
        ("01", "0100 feff e803", [[1, -2, 1000]]),
        ("81", "0100 feff e803 0202 4d00", [[1, -2, 1000], [2, -3, 1000], [3, -3, 1000]]),
        ("81", "0100 feff e803 0101 05", [[1, -2, 1000], [0, -2, 999]]),
        ("81", "0100 feff e803 0001", [[1, -2, 1000]] * 2),
        ("81", "0100 feff e803 0802 01", None),
        ("07", "0100 feff e803", None),
    ],
)
def test_packets_are_decoded_by_their_type(packet_type, body, expected_mg):
    packet = pmd.decode_packet(bytes.fromhex(f"02 {'00' * 8} {packet_type} {body}"), {2: 1.0})

    assert (packet and (packet.samples * 1e3).round().tolist()) == expected_mg


@given(st.lists(st.tuples(st.sampled_from([1, 2]), st.floats(0, 9), st.binary(max_size=60))))
def test_any_packets_give_only_frames_that_the_gateway_accepts(packets):
    framer = Framer()
    frames = []
    sensor = OpticalSensor(framer, START_S)
    for second, (stream, last_s, body) in enumerate(packets):
        data = struct.pack("<BQB", stream, round(last_s * 1e8), stream - 1) + body
        if packet := pmd.decode_packet(data, {1: 1.0, 2: 1.0}):
            frames += sensor.add(packet, START_S + second / 10)
    assert all(check_frame(f, f.ByteSize()) for f in frames + framer.flush())
