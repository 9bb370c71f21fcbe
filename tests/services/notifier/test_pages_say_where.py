import pytest
from buddyline.services.notifier.dispatch import Telling
from buddyline.services.notifier.pages import sum_up, write_page

from buddyline.settings import Settings
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Alert
from buddyline.wall_clock import now_us


def lines_of(purpose, ending, age_s):
    alert = Alert(summary="A fall.", place="engine\nroom", sounding=ending is None, accuracy_m=12.4)
    alert.MergeFrom(Alert(latitude_deg=-33.85, longitude_deg=0))
    alert.position_us = now_us() - age_s * 1_000_000
    telling = Telling("kim", purpose, Header(), alert, ending)
    page = write_page(telling, "Ann", "https://example.org/a/1", None, Settings().map_link)
    return sum_up([page], "")[1]


@pytest.mark.parametrize(("age_s", "words"), [(-5, "Position, 0 s"), (600, "OLD position, 10 min")])
def test_a_page_says_where_and_links_to_a_map(age_s, words):
    assert lines_of("page", None, age_s)[:4] == [
        "Ann: A fall.",
        "https://example.org/a/1",
        f"Place: engine room. {words} ago: -33.85000,0.00000, within 12 m.",
        "https://www.openstreetmap.org/?mlat=-33.85000&mlon=0.00000",
    ]


@pytest.mark.parametrize(("purpose", "ending"), [("taken", None), ("all_clear", "")])
def test_news_that_sends_nobody_there_does_not_say_where(purpose, ending):
    assert "33.85" not in " ".join(lines_of(purpose, ending, 0))
