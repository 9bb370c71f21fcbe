"""The console while Kafka or its own server is down. Tests of this file's name run last."""

import re

from playwright.sync_api import expect
from rigs.browser_rig import enter, press, streaming, submit, visit
from rigs.device_rigs import S, enrolled
from rigs.live_stack import wait_for

from buddyline.client.operator import Operator
from buddyline.store.audit import Audit


def test_without_kafka_nobody_is_normal_and_a_repeated_extension_counts_once(page, stack):
    with enrolled(stack) as strap, Operator("test", stack.settings) as operator:
        watch = operator.start_watch(strap.wearer_id, due_in_s=3600)
        user = enter(page, stack, "supervisor")
        heading = page.get_by_role("heading", level=1)
        dialog = page.get_by_role("dialog")
        with streaming(stack, strap.token):
            page.get_by_label("Search").fill(strap.wearer_id)
            expect(page.locator(".counter.normal b")).to_have_text("1")

            with stack.frozen("kafka"):
                visit(page, stack, f"wearer/{strap.wearer_id}")
                press(page, "Extend")
                submit(page, "Save", minutes="15")
                expect(page.get_by_text("lost its data feed")).to_be_visible()
                assert "Unknown" in heading.inner_text()
                expect(dialog).to_contain_text("not confirmed")
                expect(dialog).not_to_contain_text("Error")

            submit(page, "Save")
            expect(dialog).to_have_count(0)
            expect(heading).to_contain_text(re.compile("Normal|Elevated"))
            route = f"{stack.settings.console_url}/api/fleet/{strap.wearer_id}"
            due_us = watch.due_us + 900 * S
            assert stack.registry.wearer(strap.wearer_id).open_watch.due_us == due_us
            wait_for(lambda: page.request.get(route).json()["due_us"] == due_us, "the due time")

    actions = [entry.action for entry in Audit(stack.settings.console_folder).newest(text=user)]
    assert actions[:2] == ["extend_watch", "unconfirmed"]


def test_a_page_opened_while_the_console_is_down_comes_back(page, stack):
    with enrolled(stack) as strap:
        enter(page, stack, "supervisor")
        heading = page.get_by_role("heading", level=1)
        expect(heading).to_have_text("Fleet")

        with stack.frozen("console", wait=False):
            with page.expect_request(f"**/api/fleet/{strap.wearer_id}*"):
                visit(page, stack, f"wearer/{strap.wearer_id}")
            stack.kill("console")
            expect(heading).to_have_text("Waiting for the server")

        expect(heading).to_contain_text("Off watch")
