"""What the routes share: the stores, the fleet's state, and the way to send commands."""

import threading
import time
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from buddyline.client.operator import Operator
from buddyline.settings import Settings
from buddyline.store.accounts import Account, Accounts
from buddyline.store.api_keys import ApiKeys
from buddyline.store.audit import Audit
from buddyline.store.history import History
from buddyline.store.registry import Registry

from .fleet import Fleet
from .imports import Imports
from .paging import Paging
from .throttle import Throttle

VIEW_NOTED_FOR_S = 600
"""Looking at one wearer is many requests, and one entry of the audit log."""


class Console:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.accounts = Accounts(settings.console_folder)
        self.keys = ApiKeys(settings.console_folder)
        self.audit = Audit(settings.console_folder)
        self.history = History(settings.history_folder)
        self.transfers_folder = settings.console_folder / "transfers"
        self.partitions = settings.partitions
        self.fleet = Fleet()
        self.paging = Paging(settings)
        self.sign_ins = Throttle()
        self.imports = Imports(settings, self.history)
        self._views: dict[tuple[str, str, str], float] = {}
        self._connecting = threading.Lock()
        self._noting = threading.Lock()

    @cached_property
    def registry(self) -> Registry:
        return Registry(self.settings)

    @cached_property
    def _operator(self) -> Operator:
        return Operator("console", self.settings)

    @property
    def operator(self) -> Operator:
        """It connects when it is first needed. Give each command its own `by`."""
        with self._connecting:
            return self._operator

    def account(self, token: str) -> Account | None:
        """Whose session or API key this is, if it is still good."""
        return self.keys.account(token) or self.accounts.session(token)

    def sees(self, account: Account, wearer_id: str) -> bool:
        """Whether a wearer is in the account's teams now. It works while Redis is down."""
        wearer = self.fleet.record(wearer_id)
        return account.sees(wearer.team if wearer else "")

    def note_view(self, account: Account, action: str, wearer_id: str) -> None:
        """Log that somebody looked at body data, unless that was logged a moment ago."""
        key = (account.name, action, wearer_id)
        now_s = time.monotonic()
        with self._noting:
            if now_s >= self._views.get(key, 0):
                self.audit.note(*key)
                self._views = {k: until_s for k, until_s in self._views.items() if until_s > now_s}
                self._views[key] = now_s + VIEW_NOTED_FOR_S

    def scratch(self) -> tuple[Path, TemporaryDirectory[str]]:
        """A private folder for one upload or download, beside the history and not in memory."""
        self.transfers_folder.mkdir(parents=True, exist_ok=True)
        folder = TemporaryDirectory(dir=self.transfers_folder, ignore_cleanup_errors=True)
        return Path(folder.name), folder
