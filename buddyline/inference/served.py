"""Answers requests through TensorFlow Serving's gRPC API."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from buddyline.inference.batching import answer_in_batches
from buddyline.inference.local import LocalModels
from buddyline.stage.requests import Answer, Request

if TYPE_CHECKING:
    from buddyline.inference.serving_client import ServingClient


class ServedModels:
    """Sends networks to the server at `address`, and runs ONNX-only models in this process.

    A name that is in none of `folders` goes to the server too, which may have folders of its own.
    While the server is down, its models give `None` at once. Use it from one thread at a time.
    """

    def __init__(
        self,
        address: str,
        folders: Sequence[Path],
        deadline_s: float = 1.0,
        *,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._address = address
        self._deadline_s = deadline_s
        self._clock = clock
        self._local = LocalModels(folders, clock=clock)
        self._client: ServingClient | None = None

    def answer(self, requests: Sequence[Request]) -> list[Answer | None]:
        """Answer each request, or give `None` where its model is unknown, fails or is late."""
        return answer_in_batches(requests, self._call)

    def close(self) -> None:
        """Close the connection and free the loaded models."""
        self._local.close()
        if self._client:
            self._client.close()
            self._client = None

    def _call(self, batch: Request) -> Answer | None:
        versions = self._local.versions(batch.model)
        if versions and not versions[0].is_network:
            return self._local.call(batch)
        if self._client is None:
            from buddyline.inference.serving_client import ServingClient

            self._client = ServingClient(self._address, self._deadline_s, self._clock)
        return self._client.predict(batch)
