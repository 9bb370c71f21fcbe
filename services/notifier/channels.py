"""The two kinds of channel, and the test that each can be sent."""

from buddyline.paging.contacts import Address
from buddyline.paging.store import Test
from buddyline.paging.wording import one_line
from buddyline.settings import Settings
from buddyline.wall_clock import now_us

from .courier import ChannelRules, Notice
from .pages import Page
from .people import AppriseChannel
from .webhooks import WebhookChannel, event


def open_channel(address: Address, settings: Settings) -> ChannelRules:
    if address.secret:
        return WebhookChannel(address.url, address.secret)
    return AppriseChannel(address.url, settings.link_url)


def test_notice(address: Address, test: Test, settings: Settings) -> Notice:
    """It is urgent, because the question is whether an emergency would wake them."""
    hook = event("test", now_us(), {"contact": test.contact, "by": test.by})
    why = one_line(f"{test.by} sent it to {test.contact}. The link must open on your phone.")
    page = Page("A test of Buddyline. Nobody is in trouble.", settings.link_url, (why,))
    return Notice(f"test-{test.id}", "test", hook if address.secret else page, is_urgent=True)
