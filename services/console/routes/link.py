"""The page behind a contact's link. It needs no sign-in and no script, and only a POST acts."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from html import escape
from urllib.parse import parse_qsl

import msgspec
from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from starlette.concurrency import run_in_threadpool

from buddyline.errors import BuddylineError
from buddyline.paging.links import GOOD_FOR_S, LINK_PATH, Link, read_token
from buddyline.paging.wording import (
    circumstances,
    headline,
    is_over,
    map_link,
    one_line,
    whereabouts,
    without_condition,
)
from buddyline.stage.wearer import PLATFORM
from buddyline.store.records import WearerRecord
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.risk_pb2 import Alert
from buddyline.wall_clock import now_us

from ..access import Shared
from ..console import Console

router = APIRouter(include_in_schema=False)

CONFIRM_S = 8.0
NEW_FOR_S = 10.0
"""A page can be quicker than its alert's way to the console, so a link this new is waited for."""
MOST_NOTE = 500

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>Buddyline</title>
<link rel="icon" href="../icon.svg">
<link rel="stylesheet" href="../css/link.css">
</head>
<body><main class="{tone}"><h1>{heading}</h1>{content}</main></body>
</html>
"""
_NO_LINK = (
    "This link does not work",
    f"It may be cut short, or over {GOOD_FOR_S // 3600} hours old. Act on the page all the same.",
)
_NOT_KNOWN = (
    "Buddyline cannot check this alert now",
    "Act on the page all the same, and tell the others yourself. Try this link again soon.",
)
_CLOSED = ("This alert is closed", "There is nothing left to acknowledge.")
_UNCONFIRMED = "Your answer is not confirmed. Tell the others yourself, and press again."


class Answer(msgspec.Struct):
    note: str = ""
    with_person: bool = False


@router.api_route(LINK_PATH + "{token}", methods=["GET", "HEAD"])
async def show_link(token: str, console: Shared) -> HTMLResponse:
    found = await _open(console, token)
    return found if isinstance(found, HTMLResponse) else _alert_page(console, *found)


@router.post(LINK_PATH + "{token}")
async def answer_link(token: str, request: Request, console: Shared) -> HTMLResponse:
    found = await _open(console, token)
    if isinstance(found, HTMLResponse):
        return found
    link, wearer, alert = found
    answer = _read_answer(await request.body(), request.headers.get("content-type", ""))
    answer.with_person &= _needs_company(alert)
    try:
        await run_in_threadpool(_acknowledge, console, link, wearer, answer)
    except BuddylineError:
        return _alert_page(console, link, wearer, alert, unconfirmed=answer)

    def is_done() -> bool:
        if (now := console.fleet.open_alert(link.alert_id)) is None:
            return True
        return not now[1].sounding and (bool(now[1].attended_by) or not answer.with_person)

    if not await _until(is_done, CONFIRM_S):
        return _alert_page(console, link, wearer, alert, unconfirmed=answer)
    if now := console.fleet.open_alert(link.alert_id):
        return _alert_page(console, link, *now)
    shown = without_condition(alert) if link.needs_help_only else alert
    done = _paragraph(f"Acknowledged by {link.contact}.", "done")
    done += _paragraph(shown.action, "action") if _name(wearer) else ""
    done += _directions(console, link, wearer, shown)
    return _page(headline(_name(wearer), shown), done)


async def _open(console: Console, token: str) -> tuple[Link, WearerRecord, Alert] | HTMLResponse:
    """A link with its open alert, or else the page that says why there is none."""
    if (link := _read(console, token)) is None:
        with suppress(BuddylineError):  # Its contact may be newer than the last refresh.
            await run_in_threadpool(console.paging.refresh)
        link = _read(console, token)
    if link is None:
        has_key = console.paging.stored.link_key
        return _notice(*_NO_LINK, 404) if has_key else _notice(*_NOT_KNOWN, 503)
    alert_id = link.alert_id
    fleet = console.fleet
    await _until(lambda: fleet.open_alert(alert_id), link.made_s + NEW_FOR_S - time.time())
    if found := fleet.open_alert(alert_id):
        return link, found[0], found[1]
    return _notice(*_CLOSED, 200) if _is_live(console) else _notice(*_NOT_KNOWN, 503)


def _read(console: Console, token: str) -> Link | None:
    stored = console.paging.stored
    link = read_token(token, stored.link_key, time.time())
    if link is None or not link.is_stored:
        return link
    contact = stored.contacts.get(link.contact)
    return link._replace(needs_help_only=contact.needs_help_only) if contact else None


async def _until(is_true: Callable[[], object], for_s: float) -> bool:
    deadline = time.monotonic() + min(for_s, NEW_FOR_S)
    while not (found := is_true()) and time.monotonic() < deadline:
        await asyncio.sleep(0.1)
    return bool(found)


def _is_live(console: Console) -> bool:
    platform = console.fleet.detail(PLATFORM, now_us())
    return console.fleet.connected and platform is not None and not platform.stale


def _read_answer(body: bytes, content_type: str) -> Answer:
    """A form's fields, or the same in JSON."""
    fields = dict(parse_qsl(body.decode(errors="replace")))
    try:
        if body and "json" in content_type:
            answer = msgspec.json.decode(body, type=Answer)
        else:
            answer = msgspec.convert(fields, Answer, strict=False)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BuddylineError(f"Nothing was acknowledged: {error}.") from None
    answer.note = one_line(answer.note)[:MOST_NOTE]
    return answer


def _acknowledge(console: Console, link: Link, wearer: WearerRecord, answer: Answer) -> None:
    fields = {"alert_id": link.alert_id, **msgspec.structs.asdict(answer)}
    console.operator.send(wearer, Command.ACTION_ACKNOWLEDGE, by=link.contact, **fields)
    detail = "; ".join(["by link", *(f"{name}: {own}" for name, own in fields.items() if own)])
    console.audit.note(link.contact, "acknowledge", wearer.id, detail)


def _needs_company(alert: Alert) -> bool:
    is_emergency = not is_over(alert) and alert.priority == "high" and alert.kind != "platform"
    return is_emergency and not alert.attended_by


def _name(wearer: WearerRecord) -> str:
    return "" if wearer.id == PLATFORM else wearer.name or wearer.id


def _alert_page(
    console: Console,
    link: Link,
    wearer: WearerRecord,
    alert: Alert,
    unconfirmed: Answer | None = None,
) -> HTMLResponse:
    needs_company = _needs_company(alert)
    buddy = console.fleet.record(alert.buddy_id)
    alert = without_condition(alert) if link.needs_help_only else alert
    parts = [
        _paragraph(alert.action, "action"),
        _directions(console, link, wearer, alert),
        _paragraph(
            circumstances(alert, console.settings.zone, buddy.name if buddy else ""), "soft"
        ),
    ]
    if not _is_live(console):
        parts.append(_paragraph("Monitoring is down, so this may be out of date.", "failed"))
    if alert.acknowledged_by:
        goes_on = " It is still going on." if alert.active else ""
        parts.append(_paragraph(f"Acknowledged by {alert.acknowledged_by}.{goes_on}", "done"))
    if alert.attended_by:
        parts.append(_paragraph(f"{alert.attended_by} is with them.", "done"))
    if unconfirmed:
        parts.append(_paragraph(_UNCONFIRMED, "failed"))
    parts.append(_form(link, alert, unconfirmed or Answer(), needs_company=needs_company))
    heading = headline(_name(wearer), alert)
    return _page(heading, "".join(parts), alert.priority, 503 if unconfirmed else 200)


def _directions(console: Console, link: Link, wearer: WearerRecord, alert: Alert) -> str:
    """Where the person is now, which may not be where the page said."""
    if link.needs_help_only and alert.kind != "physiological":
        return ""
    status = console.fleet.status(wearer.id)
    known = status if status and status.HasField("latitude_deg") else alert
    html = _paragraph(words) if (words := whereabouts(known)) else ""
    if known.HasField("latitude_deg"):
        address = map_link(console.settings.map_link, known.latitude_deg, known.longitude_deg)
        html += f'<p><a href="{escape(address)}" rel="noreferrer">Show on a map</a></p>'
    return html


def _form(link: Link, alert: Alert, typed: Answer, *, needs_company: bool) -> str:
    """Its one button acknowledges, and after that says that the contact has reached the person."""
    there = 'name="with_person" value="true"'
    if alert.sounding or not alert.acknowledged_by:
        verb = "Acknowledge"
        box = f'<input type="checkbox" {there}{" checked" * typed.with_person}>'
        choice = f'<label class="check">{box} I am with them</label>' * needs_company
    elif needs_company:
        verb = "I am with them"
        why = "Until somebody is with them, the next contact will be called."
        choice = f'<input type="hidden" {there}>{_paragraph(why)}'
    else:
        return ""
    note = f'<input name="note" maxlength="{MOST_NOTE}" value="{escape(typed.note)}">'
    return (
        f'<form method="post">{choice}<label>Note (optional){note}</label><button>{verb}</button>'
        f"{_paragraph(f'You answer as {link.contact}.', 'soft')}</form>"
    )


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def _notice(heading: str, text: str, status: int) -> HTMLResponse:
    return _page(heading, _paragraph(text), status=status)


def _page(heading: str, content: str, tone: str = "", status: int = 200) -> HTMLResponse:
    html = _PAGE.format(tone=escape(tone), heading=escape(heading), content=content)
    return HTMLResponse(html, status)
