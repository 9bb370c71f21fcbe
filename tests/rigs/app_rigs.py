"""The gateway's HTTP listener on a clock that a test sets, with the stages right behind it."""

import asyncio
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from aiohttp.test_utils import TestClient, TestServer
from buddyline.gateway.ingest import Ingest
from buddyline.gateway.listeners.http_json import device_api

from buddyline.offline import Pipeline
from buddyline.store.records import Assignment, DeviceRecord, WatchRecord, WearerRecord
from buddyline.store.registry import hash_token
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.frames_pb2 import StampedFrame
from rigs.risk_rigs import Outputs

TOKEN = "bl_phone"
START_S = 1_800_000_000.37


class Gateway(Outputs):
    """Ann has the device `phone`."""

    def __init__(self, runner):
        super().__init__()
        self.now_s = START_S
        self.wearer = WearerRecord("ann")
        self.frames = []
        self.failure = None
        self.pipeline = None
        self.client = None
        self._run = runner.run
        device = DeviceRecord("phone", assignments=[Assignment(round(START_S * 1e6), "ann")])
        directory = SimpleNamespace(
            device={hash_token(TOKEN): device}.get,
            devices={"phone": device},
            wearers={"ann": self.wearer},
            refresh=lambda *_: None,
            sync_anchors=lambda *_: None,
            update_wearer=lambda _, change: change(self.wearer),
        )
        self.ingest = Ingest(directory, SimpleNamespace(send=self._store), rounds=None)

    def now_us(self):
        return round(self.now_s * 1e6)

    def analyse(self):
        self.pipeline = Pipeline(["risk"], without=["affect", "anomaly", "respiration"])

    def start_watch(self):
        self.wearer.begin(WatchRecord(f"ann-{self.now_us()}", self.now_us(), commanded=True))

    def wait(self, seconds=1):
        self.now_s += seconds
        if self.pipeline:
            self.sent += self.pipeline.tick(self.now_us(), seconds)

    def post(self, app, body=None, *, method="POST", token=TOKEN, **options):
        """The answer's code and JSON."""

        async def ask():
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            options.setdefault("headers", headers)
            async with self.client.request(method, f"/v1/{app}", json=body, **options) as answer:
                return answer.status, await answer.json()

        return self._run(ask())

    def heart_rates(self):
        rows = [row for m in self.sent if isinstance(m, Cardiac) for row in m.results]
        return [row.heart_rate_bpm or row.reason for row in rows]

    def _store(self, topic, _, value, on_done):
        if topic.endswith("frames") and not self.failure:
            self.frames.append(StampedFrame.FromString(value))
            if self.pipeline:
                self.sent += self.pipeline.push(self.frames[-1])
        on_done(self.failure)


@contextmanager
def running_gateway():
    async def connect(ingest):
        client = TestClient(TestServer(device_api(ingest)))
        await client.start_server()
        return client

    with asyncio.Runner() as runner:
        gateway = Gateway(runner)
        gateway.client = runner.run(connect(gateway.ingest))
        with (
            patch("buddyline.gateway.ingest.now_us", gateway.now_us),
            patch("buddyline.gateway.apps.routes.now_us", gateway.now_us),
            patch("buddyline.gateway.limits.Allowance.spend", return_value=0),
        ):
            yield gateway
        runner.run(gateway.client.close())


def reading(name, time_s, **values):
    return {"name": name, "time": round(time_s * 1e9), "values": values}


def push(message_id, *readings, session="s"):
    return {"messageId": message_id, "sessionId": session, "deviceId": "d", "payload": readings}


def uneven_times_s(start_s, end_s, rate_hz, seed=0):
    """Each step is between half and one and a half times the usual."""
    count = round((end_s - start_s) * rate_hz * 1.5)
    steps_s = np.random.default_rng(seed).uniform(0.5, 1.5, count) / rate_hz
    times_s = start_s + np.cumsum(steps_s)
    return times_s[times_s < end_s].tolist()
