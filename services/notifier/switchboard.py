"""Carries the dispatcher's decisions to each address, and what came of them back."""

import time
from collections.abc import Callable
from datetime import datetime
from queue import SimpleQueue

from buddyline.paging.contacts import Address
from buddyline.paging.links import LINK_PATH, Link, make_token
from buddyline.paging.store import TryResult
from buddyline.paging.wording import without_condition
from buddyline.settings import Settings
from buddyline.stage.wearer import PLATFORM
from buddyline.tables.rows import as_row
from buddyline.v1.calls_pb2 import Calls
from buddyline.wall_clock import now_us

from .calls import describe_call
from .channels import open_channel
from .claims import Claims
from .courier import CallReport, Courier, Notice
from .directory import ContactDirectory
from .dispatch import Dispatcher, Telling, change_number
from .pages import write_page
from .webhooks import event

REVIEW_EVERY_S = 1.0


class Switchboard:
    """It is used from one thread."""

    def __init__(
        self, settings: Settings, directory: ContactDirectory, record: Callable[[Calls], None]
    ) -> None:
        self._settings = settings
        self._directory = directory
        self._record = record
        self._contacts = directory.contacts
        self.dispatcher = Dispatcher(self._contacts, self._tell)
        self._couriers: dict[Address, Courier] = {}
        self._reports = SimpleQueue[tuple[Address, CallReport]]()
        self._forgotten = set(directory.erased)
        self._review_at_s = 0.0
        self._connect()

    def local_time(self) -> datetime:
        return datetime.now(self._settings.zone).astimezone(self._settings.zone)

    def work(self) -> None:
        """Take in new contacts, erasures and the couriers' reports. Call it often."""
        if self._contacts is not self._directory.contacts:
            self._contacts = self._directory.contacts
            self._connect()
            self.dispatcher.use(self._contacts)
        for wearer_id in self._directory.erased - self._forgotten:
            self._forgotten.add(wearer_id)
            for alert_id in self.dispatcher.forget(wearer_id):
                for courier in self._couriers.values():
                    courier.withdraw(alert_id)
        has_news = not self._reports.empty()
        while not self._reports.empty():
            self._take(*self._reports.get())
        if has_news or time.monotonic() >= self._review_at_s:
            self._review_at_s = time.monotonic() + REVIEW_EVERY_S
            self.dispatcher.review(self.local_time())

    def close(self) -> None:
        for courier in self._couriers.values():
            courier.close()

    def _connect(self) -> None:
        addresses = self._contacts.addresses()
        for address in self._couriers.keys() - addresses:
            self._couriers.pop(address).close()
        for address in set(addresses) - self._couriers.keys():
            self._couriers[address] = self._hire(address)

    def _hire(self, address: Address) -> Courier:
        key = address.contact if address.secret else f"{address.contact}:{address.key}"
        return Courier(
            address.contact,
            open_channel(address, self._settings),
            lambda report: self._reports.put((address, report)),
            Claims(self._settings, key) if self._settings.redis_url else None,
        )

    def _tell(self, telling: Telling) -> None:
        if telling.header.wearer_id in self._forgotten:
            return
        if not telling.contact:
            self._record(describe_call(telling, "", "nobody on duty takes this alert"))
            return
        for address in self._contacts.contacts[telling.contact].addresses(telling.contact):
            if address.secret or telling.purpose not in ("update", "withdrawal"):
                self._couriers[address].send(self._notice(address, telling))
            elif telling.purpose == "withdrawal":
                self._couriers[address].withdraw(telling.alert.alert_id)

    def _notice(self, address: Address, telling: Telling) -> Notice:
        alert = telling.alert
        wearer_id = telling.header.wearer_id
        is_limited = self._contacts.contacts[address.contact].needs_help_only
        shown = without_condition(alert) if is_limited else alert
        name = "" if wearer_id == PLATFORM else self._directory.names.get(wearer_id) or wearer_id
        is_high = alert.priority == "high"
        body: object
        if address.secret:
            data = {"wearer_id": wearer_id, "name": name, "team": alert.team, **as_row(shown)}
            body = event(f"alert.{alert.state}", alert.changed_us, data)
        else:
            link = self._link(alert.alert_id, address.contact, is_limited=is_limited)
            settings = self._settings
            told = telling._replace(alert=shown)
            buddy_name = self._directory.names.get(alert.buddy_id, "")
            body = write_page(told, name, link, settings.zone, settings.map_link, buddy_name)
        return Notice(
            alert.id,
            alert.alert_id,
            body,
            is_urgent=is_high and alert.sounding,
            number=change_number(alert),
            may_wait=not (is_high or address.secret),
            about=telling,
        )

    def _link(self, alert_id: str, contact: str, *, is_limited: bool) -> str:
        stored = self._directory.stored
        link = Link(alert_id, int(time.time()), is_limited, contact in stored.contacts, contact)
        token = make_token(link, stored.link_key)
        return token and f"{self._settings.link_url}{LINK_PATH}{token}"

    def _take(self, address: Address, report: CallReport) -> None:
        telling: Telling = report.notice.about
        self.dispatcher.hear(telling, address, arrived=not report.cause)
        self._directory.outcomes[address.key] = TryResult(address.channel, now_us(), report.cause)
        if report.is_own and telling.header.wearer_id not in self._forgotten:
            call = describe_call(telling, address.channel, report.cause)
            call.results[0].in_summary = report.in_summary
            self._record(call)
