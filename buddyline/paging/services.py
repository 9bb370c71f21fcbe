"""Opens Apprise's URLs. They hold passwords, so nothing here or in Apprise may quote one."""

import logging
import threading
from functools import lru_cache
from typing import Any

UNUSABLE = "Apprise cannot use this URL. Check it against Apprise's page for the service"

_loading = threading.Lock()


def open_service(url: str) -> Any:
    """Apprise's object for a URL, or `None`. The first call takes a second, to load its plugins."""
    with _loading:
        import apprise

        for name in ("apprise", "urllib3"):  # Their warnings quote hosts, paths and answers.
            logger = logging.getLogger(name)
            if logger.propagate:
                logger.addHandler(logging.NullHandler())
                logger.propagate = False
        logging.getLogger("apprise").setLevel(logging.DEBUG)  # An SMTP code is told only there.
        try:
            return apprise.Apprise.instantiate(url)
        except Exception:  # noqa: BLE001 - each plugin parses in its own way, and may quote it
            return None


@lru_cache(maxsize=1024)
def service_name(url: str) -> str:
    """Such as `E-Mail` or `Pushover`. It is empty if the URL cannot be used."""
    service = open_service(url)
    return "" if service is None else str(service.service_name)
