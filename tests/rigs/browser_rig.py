"""Drives the console in a browser. The fixtures are in services/console/conftest.py."""

import os
import socket
import threading
import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest
import uvicorn
from buddyline.services.console.app import create_app
from buddyline.services.console.console import Console

from buddyline.client.publish import Publisher
from buddyline.settings import load_settings
from buddyline.simulator import Scenario, SimulatedWearer
from buddyline.store.accounts import Accounts
from buddyline.wall_clock import now_us
from rigs.live_stack import LiveStack

AXE = Path(__file__).parents[2] / "node_modules/axe-core/axe.min.js"
CAUGHT_UP_S = 15
STROLL = Scenario("stroll", "Never rests, so has no baseline.", {0: {"activity": "walking"}})


class LoneConsole(Console):
    """It stands where the rig takes a stack."""

    new_id = staticmethod(LiveStack.new_id)


@contextmanager
def lone_console(home):
    """Serve a console that has a history and no stack."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        console = LoneConsole(load_settings(home).model_copy(update={"console_port": port}))
        console.fleet.connected = True
        server = uvicorn.Server(uvicorn.Config(create_app(console), log_config=None))
        serving = threading.Thread(target=server.run, args=[[listener]])
        serving.start()
        try:
            yield console
        finally:
            server.should_exit = True
            serving.join()


def enter(page, stack, role):
    """Sign in as a new user, and return the user's name."""
    accounts = Accounts(stack.settings.console_folder)
    name = stack.new_id(role)
    accounts.add(name, role)
    page.goto(accounts.sign_in_link(stack.settings.console_url, name))
    page.get_by_role("navigation").first.wait_for()
    return name


def visit(page, stack, route):
    """Open a page such as `wearer/anna`."""
    page.goto(f"{stack.settings.console_url}/#/{route}")


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def submit(page, verb, **fields):
    """Fill the topmost dialog's fields by name, and press its button."""
    dialog = page.get_by_role("dialog").last
    for name, value in fields.items():
        dialog.locator(f"[name={name}]").fill(value)
    press(dialog, verb)


def downloaded(page, start):
    with page.expect_download() as download:
        start()
    return Path(download.value.path())


def assert_accessible(page):
    """Hold the page, as it stands, to axe's rules. Without axe the rest of a test still runs."""
    if not AXE.exists():
        why = "accessibility is not checked: `make lint-js` installs axe-core, and needs npm"
        if os.environ.get("CI"):
            pytest.fail(why)
        warnings.warn(why, stacklevel=1)
        return
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE.read_text())
    found = page.evaluate("axe.run({resultTypes: ['violations']}).then((all) => all.violations)")
    faults = [
        f"{rule['id']}: {node['html'][:150]}: {node['failureSummary']}"
        for rule in found
        for node in rule["nodes"]
    ]
    assert not faults, "\n".join([page.url, *faults])


@contextmanager
def streaming(stack, token, story=STROLL):
    """A strap that sends in real time, once it has caught up on the story's first seconds."""
    done = threading.Event()

    def send():
        with Publisher(token, stack.settings) as publisher:
            for frame in SimulatedWearer(1, story).frames(now_us() - CAUGHT_UP_S * 1_000_000):
                late_s = (now_us() - frame.device_time_us) / 1e6 - 1
                frame.end_of_stream = done.wait(max(0, -late_s))
                frame.waited_us = max(0, now_us() - frame.device_time_us - 1_000_000)
                publisher.send(frame)
                if frame.end_of_stream:
                    return

    strap = threading.Thread(target=send)
    strap.start()
    try:
        yield
    finally:
        done.set()
        strap.join()
