"""Pages people through Apprise: by SMS, e-mail, push message or chat."""

import logging
import re
from collections.abc import Sequence
from itertools import accumulate
from textwrap import shorten
from typing import Any

from buddyline.paging.services import UNUSABLE, open_service

from .courier import Notice, Result
from .pages import MOST_LISTED, sum_up

PAGE_CHARACTERS = 300
"""About the length of one page, to tell how many a summary can hold."""
_URGENCY_OPTIONS = ("priority", "level", "urgency")
_URGENT_LEVELS = ("emergency", "max", "critical", "urgent", "time_sensitive", "high")
"""What services call their top level. One that has several of these has them in this order."""
_URGENT_MAIL = {"X-Priority": "1", "Importance": "high"}
_LITERAL_TITLES = ("E-Mail", "JSON", "ntfy", "Pushover", "Gotify")
_SILENT_MARKDOWN = ("Discord", "Guilded", "Mattermost", "Zulip")
"""Apprise sends them plain text, which they read as Markdown."""
_CUT = "..."
_MARKUP = re.compile(r"[\\*_`~|<>\[\]@&#]")
_MENTION = re.compile(r"@(?=(all|channel|everyone|here|room)\b)", re.IGNORECASE)
_STATUS = re.compile(r"(?:error=|Socket Exception: (?:\{.*?: )?\()(\d{3})\b")


class AppriseChannel:
    sums_up = True

    def __init__(self, url: str, console_url: str) -> None:
        self._url = url
        self._console_url = console_url
        service = open_service(url)
        room = 0 if service is None else service.body_maxlen // PAGE_CHARACTERS
        self.most_urgent_at_once = min(max(room, 1), MOST_LISTED)

    def send(self, notices: Sequence[Notice]) -> Result:
        from apprise import Apprise

        is_urgent = any(notice.is_urgent for notice in notices)
        # A new object each time: an old one would sleep to keep to its service's rate.
        service = open_urgent(self._url) if is_urgent else open_service(self._url)
        if service is None:
            return Result(UNUSABLE)
        pages = [notice.body for notice in notices]
        message = compose(service, *sum_up(pages, self._console_url))
        purposes = {page.purpose for page in pages}
        kind = "warning" if "page" in purposes else "success" if "all_clear" in purposes else "info"
        said: list[str] = []
        sender = Apprise()
        sender.add(service)
        result = sender.notify(
            **message,
            notify_type="failure" if is_urgent else kind,
            log_callback=lambda entry, _: said.append(entry.message),
            log_level=logging.DEBUG,
        )
        return Result() if result else Result(_cause("\n".join(said)))


def open_urgent(url: str) -> Any:
    """The service at its most urgent level, if it has levels."""
    service = open_service(url)
    if service is None:
        return None
    if str(service.service_name) == "E-Mail":
        service.headers.update(_URGENT_MAIL)
    for option in _URGENCY_OPTIONS:
        values = service.template_args.get(option, {}).get("values", ())
        names = list(values.values() if isinstance(values, dict) else values)
        if level := next((name for name in _URGENT_LEVELS if name in names), None):
            raised = open_service(f"{url}{'&' if '?' in url else '?'}{option}={level}")
            return service if raised is None else raised
    return service


def compose(service: Any, title: str, lines: list[str]) -> dict[str, Any]:
    """Apprise's arguments, such that names stay text and a short channel keeps the link whole."""
    name = str(service.service_name)
    if service.overflow_mode != "split":
        lines = _cut(lines, service.body_maxlen)
    if name not in _LITERAL_TITLES:
        lines = [_MENTION.sub("@\N{ZERO WIDTH SPACE}", line) for line in lines]
        title = "Buddyline" if _MARKUP.search(title) else title
    is_markdown = service.resolve_format("text") == "markdown"
    if is_markdown or name in _SILENT_MARKDOWN:
        lines = [_as_markdown(line, marks_links=is_markdown) for line in lines]
    form = "markdown" if is_markdown else "text"
    body = ("\n\n" if is_markdown else "\n").join(lines)
    # Where there is no title, Apprise would put it before a body that begins with it already.
    return {"title": title[: max(service.title_maxlen, 0)], "body": body, "body_format": form}


def _cut(lines: list[str], most: int) -> list[str]:
    """Some services refuse what is too long. The cut is between words, so it is never in a link."""
    ends = accumulate(len(line) + 1 for line in lines)
    kept = lines[: max(2, sum(end <= most + 1 for end in ends))]
    room = most - len("\n".join(kept)) - 1
    if len(kept) < len(lines) and room > len(_CUT):
        kept.append(shorten(lines[len(kept)], room, placeholder=_CUT, break_on_hyphens=False))
    return kept


def _as_markdown(line: str, *, marks_links: bool) -> str:
    """Apprise's own conversion would put backslashes in the link."""
    from apprise.conversion import convert_between

    if re.fullmatch(r"https?://\S+", line):
        return f"[{line}]({line})" if marks_links else line
    return str(convert_between("text", "markdown", line))  # type: ignore[no-untyped-call]


def _cause(said: str) -> str:
    """Apprise tells why only in its log, which may quote secrets. Only a number is taken."""
    if status := _STATUS.search(said):
        return f"status {status[1]}"
    if re.search("timed out", said, re.IGNORECASE):
        return "no answer in time"
    if re.search("connection ?error", said, re.IGNORECASE):
        return "no connection"
    return "the service did not take it"
