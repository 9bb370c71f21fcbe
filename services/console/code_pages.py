"""Decodes text from a spreadsheet. Without Unicode, a file does not say which code page it has."""

import re

from buddyline.errors import BuddylineError
from buddyline.readers.text import guess_encoding

CODE_PAGES = {
    "cp1252": "Western European (Windows-1252)",
    "cp1250": "Central European (Windows-1250)",
    "cp1257": "Baltic (Windows-1257)",
    "cp1251": "Cyrillic (Windows-1251)",
    "cp1253": "Greek (Windows-1253)",
    "cp1254": "Turkish (Windows-1254)",
}

_CONSONANT = "[bcdfghjklmnpqrstvwxz]"
_ODD_SPELLINGS = {
    # What Łukasz, Jiří, Kovač, Babić, Wiński and Gergő become when read as Western.
    "cp1252": rf"[£³¹¥¯¿¼¾œÿ\ufffd]|\w[ºªþû]|ø[aáeéiíù]|[aáeéiío]ø|[æì]\b|iæ|\bè|[aeiou]è\b"
    rf"|[aáeou]è|è[aáeiíou]|ñ(?:{_CONSONANT}|\b)|{_CONSONANT}[ìù]\w|õ\b|\bð",
    # What Søren, Håkon, Sæther, Hélène, Muñoz and João become when read as Central European.
    "cp1250": rf"[ĺŕ\ufffd]|(?:{_CONSONANT}|\b)ř(?:{_CONSONANT}|y|\b)|ć{_CONSONANT}"
    rf"|{_CONSONANT}č{_CONSONANT}|ń[aeiou]|ăo|[aeiou]ď\w",
}
"""Of these two the one with fewer odd spellings is taken, and on a tie the first."""


def decode(data: bytes, code_page: str | None = None) -> tuple[str, str | None]:
    """The text, and its code page unless it is Unicode. `code_page` stands in for the guess."""
    if code_page not in (None, *CODE_PAGES):
        raise BuddylineError(f"Unknown code page {code_page!r}. Use {', '.join(CODE_PAGES)}.")
    # The added line end keeps a last accented letter from passing for half of one in UTF-8.
    if (encoding := guess_encoding(data + b"\n")).startswith("utf"):
        code_page = None
    else:
        encoding = code_page = code_page or min(_ODD_SPELLINGS, key=lambda own: _oddness(data, own))
    text = data.decode(encoding, errors="replace")
    if code_page is None and "\ufffd" in text:
        raise BuddylineError("Some letters in the file are damaged. Save it again as xlsx.")
    return text, code_page


def _oddness(data: bytes, code_page: str) -> int:
    text = data.decode(code_page, errors="replace").lower()
    return len(re.findall(_ODD_SPELLINGS[code_page], text))
