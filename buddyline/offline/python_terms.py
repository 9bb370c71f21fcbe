"""Messages name the command's flags. A caller from Python needs the arguments of those names."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from buddyline.errors import BuddylineError

_FLAG = re.compile(
    r"--(?P<name>rate|column|unit|offset|timezone|together|models|out)\b"
    r"(?: (?:'(?P<quoted>[^'=]+=[^']+)'|(?P<pair>[^\s=]+=\S*[^\s.,;])))?"
)


def in_python_terms(message: str) -> str:
    """With `column={'1': 'ecg'}` in place of `--column 1=ecg`, and so on."""

    def argument(flag: re.Match[str]) -> str:
        name = "rate_hz" if flag["name"] == "rate" else flag["name"]
        key, _, value = (flag["quoted"] or flag["pair"] or "").rpartition("=")
        return f"`{name}={ {key: value} }`" if key else f"`{name}`"

    return _FLAG.sub(argument, message)


@contextmanager
def errors_in_python_terms() -> Iterator[None]:
    """Reword the errors of a block or a function."""
    try:
        yield
    except BuddylineError as error:
        raise type(error)(in_python_terms(str(error))) from None
