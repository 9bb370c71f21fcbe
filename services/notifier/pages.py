"""What a person reads. The weightiest comes first, so that a cut SMS loses the least."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from buddyline.paging.wording import circumstances, headline, map_link, one_line, whereabouts

from .dispatch import Telling

MOST_LISTED = 10


class Page(NamedTuple):
    headline: str
    link: str = ""
    rest: tuple[str, ...] = ()
    purpose: str = "page"


def write_page(
    telling: Telling,
    name: str,
    link: str,
    zone: tzinfo | None,
    map_template: str = "",
    buddy_name: str = "",
) -> Page:
    """Each page stands alone, because it may replace an earlier one that never arrived."""
    alert = telling.alert
    purpose = telling.purpose
    where = circumstances(alert, zone, buddy_name)
    who = f"{name}:" if name else ""
    was = f"It was: {alert.summary}"
    if purpose == "taken":
        verb = "shelved" if alert.state == "shelved" else "taken"
        there = ", and is with them" if alert.attended_by == alert.by else ""
        first = f"{who} {alert.by} has {verb} the alert{there}."
        link = ""
        rest = [f"{where} {was}", alert.note and f"Note: {alert.note}"]
    elif telling.ending is None:
        again = alert.acknowledged_by and f"It goes on since {alert.acknowledged_by} took it."
        first = headline(name, alert)
        rest = [f"{where} {again} {alert.action}"]
    else:
        how = telling.ending or ("Now over." if alert.sounding else "All clear.")
        first = f"{who} {how} {was}"
        link = link if alert.sounding else ""
        if telling.ending and purpose == "all_clear":
            purpose = "ended"  # So that no channel marks it as good news.
        unknown = telling.ending and "This is no all-clear."
        todo = "Check on the person, and acknowledge it." if name else "Acknowledge it."
        if alert.needs_release and not telling.ending:
            todo = alert.action
        rest = [f"{where} {unknown} {todo if alert.sounding else ''}"]
    if link or purpose == "page":  # Somebody still has to go there.
        rest = [whereabouts(alert), *rest]
        if map_template and alert.HasField("latitude_deg"):
            rest.insert(1, map_link(map_template, alert.latitude_deg, alert.longitude_deg))
    return Page(one_line(first), link, tuple(map(one_line, filter(None, rest))), purpose)


def sum_up(pages: Sequence[Page], console_url: str) -> tuple[str, list[str]]:
    """The title and lines of one page, or of a summary that puts what needs action first."""
    if len(pages) == 1:
        (page,) = pages
        return page.headline, list(filter(None, [page.headline, page.link, *page.rest]))
    ordered = sorted(pages, key=lambda page: page.purpose != "page")
    new = sum(page.purpose == "page" for page in pages)
    counts = [(new, "alerts" if new > 1 else "alert"), (len(pages) - new, "over or taken")]
    title = f"{', '.join(f'{n} {what}' for n, what in counts if n)}. {ordered[0].headline}"
    lines = [title, ordered[0].link, *ordered[0].rest]
    for page in ordered[1:MOST_LISTED]:
        lines += [page.headline, page.link, *page.rest]
    if len(pages) > MOST_LISTED:
        lines += [f"The console has {len(pages) - MOST_LISTED} more.", console_url]
    return title, list(filter(None, lines))
