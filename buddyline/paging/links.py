"""The link in a page. It carries all that it stands for, so paging needs no store to make one.

A token is base32, which no mail program or markup breaks, and is signed with 128 bits of HMAC.
"""

import base64
import hmac
import re
import struct
from typing import NamedTuple

LINK_PATH = "/a/"
GOOD_FOR_S = 12 * 3600
_FIELDS = struct.Struct(">6sI??")
_SIGNATURE_BYTES = 16


class Link(NamedTuple):
    alert_id: str
    made_s: int
    """Seconds since 1970."""
    needs_help_only: bool
    is_stored: bool
    """The contact is the console's, so the link ends when they are removed."""
    contact: str


def make_token(link: Link, key: str) -> str:
    """Empty for `monitoring_down`, whose id is not the risk service's, and without a key."""
    if not (key and re.fullmatch("[0-9a-f]{12}", link.alert_id)):
        return ""
    fields = _FIELDS.pack(bytes.fromhex(link.alert_id), *link[1:4]) + link.contact.encode()
    signature = hmac.digest(key.encode(), fields, "sha256")[:_SIGNATURE_BYTES]
    return base64.b32encode(signature + fields).decode().rstrip("=").lower()


def read_token(token: str, key: str, now_s: float) -> Link | None:
    """`None` if it is forged, damaged or expired."""
    try:
        data = base64.b32decode(token + "=" * (-len(token) % 8), casefold=True)[_SIGNATURE_BYTES:]
        alert_id, made_s, needs_help_only, is_stored = _FIELDS.unpack_from(data)
        contact = data[_FIELDS.size :].decode()
    except (ValueError, struct.error):
        return None
    link = Link(alert_id.hex(), made_s, needs_help_only, is_stored, contact)
    is_genuine = hmac.compare_digest(make_token(link, key), token.lower())
    return link if is_genuine and now_s < made_s + GOOD_FOR_S else None
