"""Two ways to drive the risk stage with a clock: on made-up results, and on a simulated strap."""

from buddyline.services.risk.stage import RiskStage
from buddyline.services.risk.training.crew_scores import START_US, arrivals

from buddyline.offline import Pipeline
from buddyline.simulator import SimulatedWearer
from buddyline.stage.driver import Driver
from buddyline.stage.requests import run_together
from buddyline.stage.streams import STREAMS
from buddyline.stage.wearer import describe_wearer
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import Frame, StampedFrame
from buddyline.v1.header_pb2 import Header, Watch
from buddyline.v1.risk_pb2 import Alerts, Risk, Status

STAGE = RiskStage()
ASYSTOLE = {"reason": "no_beats", "ecg_status": "no_beats", "no_beat_s": 6}
LEAD_OFF = {"reason": "lead_off", "ecg_status": "lead_off"}
NOISE = {"reason": "poor_signal", "ecg_status": "poor_signal"}
AT_REST = {"activity": "sitting", "exertion": "rest", "falls_watched": True}


def heart(rate_bpm, **fields):
    good = {"source": "ecg", "quality": 1, "ecg_status": "good", "chaotic_s": 0}
    return {"heart_rate_bpm": rate_bpm, "quick_rate_bpm": rate_bpm, **good, **fields}


class Outputs:
    def __init__(self):
        self.sent = []

    def changes(self, condition=None, wearer_id=None):
        return [
            alert
            for message in self.sent
            if isinstance(message, Alerts) and wearer_id in (None, message.header.wearer_id)
            for alert in message.results
            if condition in (None, alert.condition)
        ]

    def states(self, condition):
        return [alert.state for alert in self.changes(condition)]

    def raised(self):
        return [alert.condition for alert in self.changes() if alert.state == "raised"]

    def status(self, wearer_id="ann"):
        statuses = (m for m in reversed(self.sent) if isinstance(m, Status))
        return next(status for status in statuses if status.header.wearer_id == wearer_id)

    def risks(self):
        return [row for m in self.sent if isinstance(m, Risk) for row in m.results]


class Rig(Outputs):
    """The risk stage alone. Wearers are spread over `instances`, as partitions spread them."""

    def __init__(self, profile="worker", age=40, *, inputs=("cardiac",), stage=None, instances=1):
        super().__init__()
        self.wearer = describe_wearer(profile, age=age)
        self.watch = Watch(id="1", start_us=START_US)
        self.stages = [stage or STAGE, *(RiskStage() for _ in range(instances - 1))]
        self.inputs = ("frames", *inputs)
        self.drivers = {}
        self.second = 0

    @property
    def now_us(self):
        return self.watch.start_us + self.second * 1_000_000

    def header(self, wearer_id="ann", **fields):
        header = Header(wearer_id=wearer_id, wearer=self.wearer, watch=self.watch, **fields)
        header.time_us = header.received_us = self.now_us
        return header

    def run(self, seconds, cardiac=None, *, wearers=("ann",), frames=True, **rows):
        """Each second: a frame, the same row on each stream that is given, and a tick."""
        for _ in range(seconds):
            self.second += 1
            for wearer_id in wearers:
                if frames:
                    self.frame(wearer_id)
                for stream, row in {"cardiac": cardiac, **rows}.items():
                    if row is not None:
                        self.result(stream, self.second, row, wearer_id)
            self.tick()
        return self

    def silence(self, seconds):
        return self.run(seconds, frames=False)

    def frame(self, wearer_id="ann", *, press=None, length_s=1, backfill=False, **fields):
        frame = Frame(duration_us=length_s * 1_000_000, presses=[{"name": press}] if press else [])
        fields.setdefault("start_us", self.now_us - frame.duration_us)
        header = self.header(wearer_id, backfill=backfill)
        self.deliver("frames", StampedFrame(header=header, frame=frame, **fields))

    def result(self, stream, time_s, row, wearer_id="ann", **fields):
        header = self.header(wearer_id, after_s=time_s - 1, through_s=time_s, **fields)
        message = STREAMS[stream](header=header, results=[{"time_s": time_s, **row}])
        self.deliver(stream, message)
        return message

    def command(self, action, wearer_id="ann", by="sam", **fields):
        action = Command.Action.Value(f"ACTION_{action.upper()}")
        self.deliver(
            "commands", Command(header=self.header(wearer_id), action=action, by=by, **fields)
        )

    def new_watch(self):
        self.watch = Watch(id=f"{self.watch.id}+", start_us=self.now_us)
        self.second = 0

    def deliver(self, stream, message):
        key = message.header.wearer_id, message.header.backfill
        if key not in self.drivers:
            self.drivers[key] = Driver(self._stage_of(key), message.header, inputs=self.inputs)
        driver = self.drivers[key]
        driver.command(message) if stream == "commands" else driver.receive(stream, message)
        self._collect(driver)

    def tick(self):
        for stage in self.stages:
            live = {w: d for (w, late), d in self.drivers.items() if d.stage is stage and not late}
            for command in stage.survey({w: d.state for w, d in live.items()}, self.now_us):
                self.deliver("commands", command)
            for driver in live.values():
                driver.tick(self.now_us, 1.0)
                self._collect(driver)

    def restart(self):
        for key, driver in self.drivers.items():
            self.drivers[key] = Driver.restore(driver.stage, driver.snapshot(), inputs=self.inputs)

    def lose_snapshots(self):
        statuses = {m.header.wearer_id: m for m in self.sent if isinstance(m, Status)}
        self.drivers = {}
        for wearer_id, status in statuses.items():
            stage = self._stage_of((wearer_id, False))
            state = stage.recover(Status.FromString(status.SerializeToString()))
            driver = Driver(stage, status.header, inputs=self.inputs, state=state)
            self.drivers[wearer_id, False] = driver

    def _stage_of(self, key):
        return self.stages[sum(key[0].encode()) % len(self.stages)]

    def _collect(self, driver):
        run_together([driver.advance()], None)
        for message in driver.take_outputs():
            self.sent.append(message)
            if isinstance(message, Command):
                self.deliver("commands", message)


def play(scenario):
    """A scenario through every stage that risk reads, as the fleet would run it."""
    wearer = SimulatedWearer(1, scenario)
    pipeline = Pipeline(["risk"])
    outputs = Outputs()
    crew = [arrivals("ann", wearer)]
    if buddy := wearer.story.buddy:
        crew.append(arrivals("bo", SimulatedWearer(2, buddy)))
    due_s = wearer.story.due_s
    for second in range(1, wearer.story.duration_s + 1):
        frames = [frame for seconds in crew for frame in next(seconds)]
        for frame in frames:
            if buddy:
                frame.header.watch.buddy_id = {"ann": "bo", "bo": "ann"}[frame.header.wearer_id]
            frame.header.watch.due_us = START_US + due_s * 1_000_000 if due_s else 0
        outputs.sent += pipeline.push(*frames) + pipeline.tick(START_US + second * 1_000_000)
    return outputs
