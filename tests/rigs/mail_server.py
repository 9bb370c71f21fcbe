"""A real SMTP server on loopback."""

import email
import email.policy
import time
from queue import Queue

from aiosmtpd.controller import Controller

from rigs.live_stack import PATIENCE_S
from rigs.ports import free_port


class Mail:
    def __init__(self, envelope):
        self.received_s = time.time()
        (self.to,) = envelope.rcpt_tos
        self.message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.subject = str(self.message["Subject"])
        self.lines = self.message.get_content().splitlines()
        self.link = next((line for line in self.lines if line.startswith("http")), "")


class Mailbox:
    def __init__(self, answer="250 OK"):
        self._answer = answer
        self._mails = Queue()
        self._server = Controller(self, "127.0.0.1", free_port(), ready_timeout=PATIENCE_S)

    async def handle_DATA(self, _server, _session, envelope):
        self._mails.put(Mail(envelope))
        return self._answer

    def url(self, to="mate"):
        return f"mailto://127.0.0.1:{self._server.port}?from=ship@example.org&to={to}@example.org"

    def next(self, accepts=lambda mail: True, timeout_s=PATIENCE_S):
        while not accepts(mail := self._mails.get(timeout=timeout_s)):
            pass
        return mail

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()
