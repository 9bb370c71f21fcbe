"""Answers for a SavedModel from its ONNX twin, which takes no TensorFlow."""

from collections.abc import Sequence
from pathlib import Path

from buddyline.errors import BuddylineError
from buddyline.inference.folders import ONNX_FILE
from buddyline.inference.onnx_model import OnnxModel
from buddyline.inference.saved_files import DEFAULT_SIGNATURE
from buddyline.inference.server.network import Arrays, InvalidInput, Network

_CURE = "Install TensorFlow with `pip install '.[tensorflow]'` in Buddyline's source."


class NoTwin(BuddylineError):
    """A SavedModel whose files are whole has no ONNX copy."""


class OnnxNetwork(Network):
    """A twin holds only the default signature."""

    def __init__(self, version_folder: Path) -> None:
        super().__init__(version_folder)
        if not (version_folder / ONNX_FILE).exists():
            raise NoTwin(f"This SavedModel has no {ONNX_FILE} beside it. {_CURE}")
        self._model = OnnxModel(version_folder)
        self._warmup = [
            request
            for request in self._warmup
            if request.model_spec.signature_name in ("", DEFAULT_SIGNATURE)
        ]

    def _run(self, inputs: Arrays, signature_name: str, outputs: Sequence[str]) -> Arrays:
        if signature_name != DEFAULT_SIGNATURE:
            raise InvalidInput(f"{ONNX_FILE} holds only the signature {DEFAULT_SIGNATURE}. {_CURE}")
        try:
            found = self._model.run(inputs)
        except Exception as error:  # ONNX Runtime has no base error.
            raise InvalidInput(str(error)) from error
        return {name: found[name] for name in outputs}
