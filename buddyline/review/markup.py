"""The parts of a printable page. Every text that is passed in is escaped here."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files

from buddyline.review.wording import TextTable

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_CONTROLS = dict.fromkeys([*range(9), *range(0x202A, 0x202F), *range(0x2066, 0x206A)], "\ufffd")


def document(kind: str, heading: str, subtitle: str, parts: Iterable[str], footer: str) -> str:
    """A page that needs no other file, no script and no network. `parts` are HTML."""
    sheets = files("buddyline.report") / "report.css", files(__package__) / "print.css"
    style = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(heading)} · {escape(kind)}</title><style>{style}</style>"
        f"<header><p>Buddyline · {escape(kind)}</p><h1>{_text(heading)}</h1>"
        f"<p>{_text(subtitle)}</p></header><main>{''.join(parts)}</main>"
        f"<footer>{_text(footer)} Buddyline is not a certified medical device.</footer></html>"
    )


def section(heading: str, *parts: str) -> str:
    """`parts` are HTML."""
    return f"<section><h2>{escape(heading)}</h2>{''.join(parts)}</section>"


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{_text(text)}</p>' if text else ""


def figures(items: Iterable[tuple[str, str, str]]) -> str:
    """The headline: each with a name, a value and a detail."""
    cards = (
        f"<div><dt>{escape(name)}</dt><dd><b>{escape(value)}</b>{_text(detail)}</dd></div>"
        for name, value, detail in items
    )
    return f"<dl>{''.join(cards)}</dl>"


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    """Names and values. One without a value is left out."""
    rows = (
        f"<tr><th>{escape(name)}</th><td>{_text(text)}</td></tr>" for name, text in pairs if text
    )
    return f'<table class="facts">{"".join(rows)}</table>'


def table(content: TextTable) -> str:
    if not content.rows:
        return paragraph(content.when_empty)
    head = "".join(f"<th>{escape(column)}</th>" for column in content.columns)
    rows = ("".join(f"<td>{_text(cell)}</td>" for cell in row) for row in content.rows)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    whole = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="wide">{whole}</div>{paragraph(content.note, "aside")}'


def figure(caption: str, detail: str, drawing: str) -> str:
    """`drawing` is HTML."""
    heading = f"<b>{escape(caption)}</b> <small>{escape(detail)}</small>"
    return f"<figure><figcaption>{heading}</figcaption>{drawing}</figure>"


def _text(text: str) -> str:
    """Controls could turn the words after a name around, so they are shown as a mark."""
    return escape(text.translate(_CONTROLS))
