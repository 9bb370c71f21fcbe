"""Codes that enrol a phone as a wearer's device. Each is good once, and for minutes.

A wearer has one at a time. Its hash is JSON under `buddyline:phone-code:1:WEARER`, where 1 is the
format's version, and Redis drops it when its time is up.
"""

import re
import secrets
from typing import Any
from urllib.parse import urlsplit

import msgspec

from buddyline.errors import BuddylineError
from buddyline.settings import Settings
from buddyline.store.audit import Act, Audit
from buddyline.store.registry import Registry, hash_token, reachable

GOOD_FOR_S = 600
_PREFIX = "buddyline:phone-code:1:"
_PHONE_ID = re.compile(r"phone-[0-9a-f]{8}")


class UselessCode(BuddylineError):
    def __init__(self) -> None:
        super().__init__(
            "This code has been used, replaced or is too old. Ask your supervisor for a new one."
        )


class _Stored(msgspec.Struct):
    sha256: str
    by: str


class PhoneCodes:
    def __init__(self, settings: Settings, registry: Registry) -> None:
        self._settings = settings
        self._registry = registry

    @property
    def obstacle(self) -> str:
        """Why no phone could use a link, if so."""
        address = urlsplit(self._settings.phone_page_url)
        if address.scheme == "https" and address.hostname not in ("127.0.0.1", "localhost"):
            return ""
        return (
            "A phone needs HTTPS and an address on the network, and this link lacks that. "
            "Run `buddyline up --https` on the server, or set BUDDYLINE_PHONE_URL."
        )

    def make(self, wearer_id: str, by: str) -> str:
        """The link for a QR code. It voids the wearer's last."""
        self._registry.wearer(wearer_id).check_in_crew()
        code = f"{secrets.token_urlsafe(16)}.{wearer_id}"
        stored = msgspec.json.encode(_Stored(hash_token(code), by))
        with reachable():
            self._registry.redis.set(_PREFIX + wearer_id, stored, ex=GOOD_FOR_S)
        Audit(self._settings.console_folder).note_if_possible(by, [Act("phone_code", wearer_id)])
        return f"{self._settings.phone_page_url}#{code}"

    def is_waiting(self, wearer_id: str) -> bool:
        """Whether the wearer has a code that is still good."""
        with reachable():
            return bool(self._registry.redis.exists(_PREFIX + wearer_id))

    def redeem(self, code: str, device_id: str | None = None) -> str:
        """Enrol a phone and return its token.

        One that is enrolled already, as `device_id`, is handed over and keeps its token. What it
        has stored then stays its last wearer's. The wearer's earlier phone is taken back: falls are
        judged from one phone alone, so the other would say "watched" and see none.
        """
        wearer_id = code.partition(".")[2]
        key = (_PREFIX + wearer_id).encode(errors="replace")

        def take(pipe: Any) -> str:
            value = pipe.get(key)
            stored = value and msgspec.json.decode(value, type=_Stored)
            if not stored or not secrets.compare_digest(stored.sha256, hash_token(code)):
                raise UselessCode
            pipe.multi()
            pipe.delete(key)
            return str(stored.by)

        with reachable():
            by = self._registry.redis.transaction(take, key, value_from_callable=True)
        registry = self._registry.acting_as(by)
        token = ""
        if device_id:
            registry.assign(device_id, wearer_id)
        else:
            device_id = f"phone-{secrets.token_hex(4)}"
            token = registry.add_device(device_id, wearer_id=wearer_id)
        for other in registry.devices():
            is_phone = _PHONE_ID.fullmatch(other.id)
            if is_phone and other.wearer_id == wearer_id and other.id != device_id:
                registry.assign(other.id, None)
        return token
