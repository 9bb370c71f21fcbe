"""The console in headless Chromium: a fleet of 500, and eight hours of one wearer.

It runs the real server, recorder and web app without Kafka, on messages that the stages made.
"""

import asyncio
import os
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import uvicorn
from buddyline.services.console.app import create_app
from buddyline.services.console.console import Console
from buddyline.services.recorder.main import GATHER_S
from buddyline.services.recorder.recorder import Recorder
from playwright.sync_api import Browser, Page, sync_playwright

from buddyline import SimulatedWearer, load_settings
from buddyline.offline import Pipeline, stamp_recording
from buddyline.stage.streams import row_fields, stream_of
from buddyline.store.records import WearerRecord
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.risk_pb2 import Status
from buddyline.wall_clock import now_us

WEARERS = 500
STATUS_EVERY_S = 3
SCROLL_S = 10
HOURS = 8
FETCH_S = round(GATHER_S)
ANALYSED_S = 120
"""This much passes through the stages, and is repeated to fill the hours."""

SCROLL = """(seconds) => new Promise((done) => {
  const times = [], frame = (now) => {
    times.push(now);
    scrollTo(0, (now - times[0]) / (seconds * 1000) * document.body.scrollHeight / 3);
    now - times[0] < seconds * 1000 ? requestAnimationFrame(frame) : done(times);
  };
  requestAnimationFrame(frame);
})"""
OPEN = """(hash) => new Promise((done) => {
  const began = performance.now(), isDrawn = (name) =>
    document.querySelector(`canvas[aria-label="${name}"]`)?.hasAttribute("width");
  const frame = () => isDrawn("Heart rate") && isDrawn("ECG")
    ? done((performance.now() - began) / 1000) : requestAnimationFrame(frame);
  location.hash = hash;
  frame();
})"""


def analysed_messages() -> list[Any]:
    recording = SimulatedWearer(1).recording(ANALYSED_S)
    pipeline = Pipeline()
    recording.name = "night"
    recording.start_us = now_us() - HOURS * 3_600_000_000
    frames = stamp_recording(recording, frame_s=1)
    return [message for frame in frames for message in (frame, *pipeline.push(frame))]


def fetches_of(messages: list[Any]) -> Iterator[list[tuple[str, list[Any]]]]:
    """Each fetch's records, with the messages moved later each time that they repeat."""
    batch: list[tuple[str, list[Any]]] = []
    for _ in range(HOURS * 3600 // ANALYSED_S):
        for message in messages:
            message.header.watch_ended = False
            if isinstance(message, StampedFrame) and batch and not message.frame.sequence % FETCH_S:
                yield batch
                batch = []
            record = SimpleNamespace(key=b"night", value=message.SerializeToString())
            batch.append((stream_of(message), [record]))
            message.header.time_us += ANALYSED_S * 1_000_000
            if isinstance(message, StampedFrame):
                message.start_us += ANALYSED_S * 1_000_000
            for rows in row_fields(type(message)):
                for row in getattr(message, rows):
                    row.time_s += ANALYSED_S


def record_hours(console: Console, messages: list[Any]) -> None:
    """It ends as a running watch is: with its newest minutes still in the spool."""
    recorder = Recorder(console.history, console.settings.history_seal_s)
    cpu_s = np.zeros(2)
    for second, batch in zip(count(0, FETCH_S), fetches_of(messages)):
        began = time.thread_time()
        recorder.take(batch, second)
        spooled = time.thread_time()
        recorder.work(second)
        cpu_s += spooled - began, time.thread_time() - spooled
    spool_us, seal_us = cpu_s * 1e6 / (HOURS * 3600)
    print(f"Recorder, per wearer-second: {spool_us:.0f} us to spool, {seal_us:.0f} us to seal")


async def feed_fleet(console: Console, status: Status) -> None:
    """Every wearer reports new values as often as the risk service does, and some change rank."""
    random = np.random.default_rng(0)
    for number in range(WEARERS):
        console.fleet.enrol(WearerRecord(f"w{number}", f"Wearer {number}", team=f"T{number % 9}"))
    console.fleet.connected = True
    status.presence = "live"
    while True:
        for numbers in np.array_split(np.arange(WEARERS), 4 * STATUS_EVERY_S):
            for number in numbers:
                status.updated_us = status.data_us = now_us()
                status.vitals.heart_rate_bpm = random.uniform(60, 120)
                status.vitals.breath_rate_per_min = random.uniform(10, 25)
                status.level = "elevated" if random.random() < 0.02 else "normal"
                console.fleet.hear(f"w{number}", status.SerializeToString())
            await asyncio.sleep(0.25)


def open_page(browser: Browser, console: Console, url: str) -> Page:
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    credentials = {"token": console.accounts.sign_in_link("", "bench").rpartition("/")[2]}
    page.request.post(f"{url}/api/session/link", data=credentials)
    return page


def thread_clock(page: Page) -> Callable[[], float]:
    """The CPU seconds of the page's main thread, which other work on the machine barely changes."""
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})

    def read() -> float:
        metrics = tools.send("Performance.getMetrics")["metrics"]
        return float(next(m["value"] for m in metrics if m["name"] == "TaskDuration"))

    return read


def time_fleet(page: Page, url: str) -> None:
    page.goto(url)
    page.locator(".tile").nth(WEARERS - 1).wait_for(state="attached")
    page.wait_for_timeout(STATUS_EVERY_S * 1000)
    busy_s = thread_clock(page)
    before_s = busy_s()
    server_s = time.process_time()
    page.wait_for_timeout(SCROLL_S * 1000)
    still_s = busy_s()
    server_s = time.process_time() - server_s
    gaps_ms = np.diff(page.evaluate(SCROLL, SCROLL_S))
    scrolling_s = busy_s() - still_s
    print(f"Fleet of {WEARERS}: the page's thread is {(still_s - before_s) / SCROLL_S:.0%} busy")
    print(f"  the server takes {server_s / SCROLL_S / WEARERS * 1e6:.0f} us per wearer-second")
    print(
        f"  scrolling: {1000 / gaps_ms.mean():.0f} frames/s, 95% within "
        f"{np.percentile(gaps_ms, 95):.0f} ms, "
        f"{scrolling_s / len(gaps_ms) * 1e3:.1f} ms of CPU each"
    )


def time_player(page: Page, url: str) -> None:
    page.goto(f"{url}/#/fleet")
    page.wait_for_selector(".tile")
    busy_s = thread_clock(page)
    page_s = busy_s()
    server_s = time.process_time()
    open_s = page.evaluate(OPEN, "#/player/night/night")
    print(
        f"{HOURS} hours open in {open_s:.2f} s, with {time.process_time() - server_s:.2f} s of CPU "
        f"in the server and {busy_s() - page_s:.2f} s in the page's thread"
    )


def main() -> None:
    print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as home, socket.create_server(("127.0.0.1", 0)) as listener:
        console = Console(load_settings(Path(home)))
        messages = analysed_messages()
        console.accounts.add("bench", "supervisor")
        record_hours(console, messages)
        status = [m for m in messages if isinstance(m, Status) and m.presence == "live"][-1]
        server = uvicorn.Server(uvicorn.Config(create_app(console), log_level="warning"))

        async def serve() -> None:
            feeding = asyncio.create_task(feed_fleet(console, status))
            await server.serve([listener])
            feeding.cancel()

        thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
        thread.start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with sync_playwright() as playwright:
            program = shutil.which("chromium") or shutil.which("google-chrome")
            browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
            for measure in (time_fleet, time_player):
                page = open_page(browser, console, url)
                measure(page, url)
                page.close()
        server.should_exit = True
        thread.join()


if __name__ == "__main__":
    main()
