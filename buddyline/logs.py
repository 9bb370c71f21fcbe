"""The one way to log: `log.warning("what happened", cause=...)`.

It writes to the standard logger `buddyline`, so a program that uses the library decides where the
lines go. A service shows them as JSON, with a key for each field. Never log body data or a token.
"""

import logging
from dataclasses import dataclass
from typing import Any

_LOGGER = logging.getLogger("buddyline")


@dataclass
class _Event:
    text: str
    fields: dict[str, object]

    def __str__(self) -> str:
        details = ", ".join(f"{name}: {value}" for name, value in self.fields.items())
        return f"{self.text} ({details})" if details else self.text


class _Log:
    def info(self, text: str, /, **fields: object) -> None:
        _LOGGER.info(_Event(text, fields))

    def warning(self, text: str, /, **fields: object) -> None:
        _LOGGER.warning(_Event(text, fields))

    def error(self, text: str, /, exc_info: BaseException | None = None, **fields: object) -> None:
        _LOGGER.error(_Event(text, fields), exc_info=exc_info)

    def exception(self, text: str, /, **fields: object) -> None:
        """An error, with the traceback of the exception that is being handled."""
        _LOGGER.exception(_Event(text, fields))


log = _Log()


def log_as_text() -> None:
    """Show progress and trouble on standard error, for a person who watches a command."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    _LOGGER.setLevel(logging.INFO)


def log_as_json(service: str, level: str) -> None:
    """Write a service's lines, and those of its libraries, as JSON on standard error."""
    import structlog  # It is slow to load, and only services need it.

    def add_fields(_logger: object, _level: str, line: Any) -> Any:
        if isinstance(event := line["_record"].msg, _Event):
            line |= {**event.fields, "event": event.text}
        return line | {"service": service}

    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processor=structlog.processors.JSONRenderer(),
            foreign_pre_chain=[
                add_fields,
                structlog.stdlib.add_log_level,
                structlog.processors.TimeStamper(fmt="iso", key="time"),
                structlog.processors.format_exc_info,
            ],
        )
    )
    # Libraries speak only of trouble: their debug lines quote whole messages, body data included.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _LOGGER.setLevel(level.upper())
    # kafka-python reports each attempt to reconnect. Its callers report what came of them.
    logging.getLogger("kafka").setLevel(logging.WARNING if level == "debug" else logging.CRITICAL)
