"""Runs a version's `model.onnx` in this process."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import onnxruntime
from numpy.typing import NDArray

from buddyline.inference.folders import ONNX_FILE

_FATAL_ONLY = 4


class OnnxModel:
    """One loaded model. It runs on the caller's thread and costs nothing while idle."""

    def __init__(self, version_folder: Path) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = _FATAL_ONLY  # Errors are raised; do not print them as well.
        self._session = onnxruntime.InferenceSession(
            str(version_folder / ONNX_FILE), options, providers=["CPUExecutionProvider"]
        )
        self._outputs = [node.name for node in self._session.get_outputs()]

    def run(self, inputs: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
        """Give every output for one batch."""
        return dict(zip(self._outputs, self._session.run(None, dict(inputs)), strict=True))
