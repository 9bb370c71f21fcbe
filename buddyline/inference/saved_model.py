"""Runs a SavedModel as TensorFlow Serving does: in a session, through its signatures.

This imports all of TensorFlow, so only the model server and training use it.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import NDArray
from tensorflow.python.util import deprecation
from tensorflow_serving.apis import prediction_log_pb2

from buddyline.inference.saved_files import DEFAULT_SIGNATURE, WARMUP_FILE


class SavedModel:
    """One loaded version. Its memory is freed when the last reference goes."""

    def __init__(self, version_folder: Path) -> None:
        config = tf.compat.v1.ConfigProto(
            intra_op_parallelism_threads=1,
            inter_op_parallelism_threads=-1,  # Run on the caller's thread.
        )
        with tf.Graph().as_default(), deprecation.silence():
            self._session = tf.compat.v1.Session(config=config)
            graph = tf.compat.v1.saved_model.load(self._session, ["serve"], str(version_folder))
        self._signatures: dict[str, Any] = dict(graph.signature_def)

    def run(
        self,
        inputs: Mapping[str, NDArray[Any]],
        signature_name: str = DEFAULT_SIGNATURE,
        outputs: Sequence[str] = (),
    ) -> dict[str, NDArray[Any]]:
        """Give the named outputs, or all. Inputs must fit the signature: a wrong rank can abort."""
        signature = self._signatures[signature_name]
        result: dict[str, NDArray[Any]] = self._session.run(
            {name: signature.outputs[name].name for name in outputs or signature.outputs},
            {signature.inputs[name].name: array for name, array in inputs.items()},
        )
        return result


def write_warmup(version_folder: Path, name: str, example: Mapping[str, NDArray[Any]]) -> None:
    """Store one row of zeros shaped like `example`, where TensorFlow Serving looks for it."""
    log = prediction_log_pb2.PredictionLog()
    request = log.predict_log.request
    request.model_spec.name = name
    request.model_spec.signature_name = DEFAULT_SIGNATURE
    for key, array in example.items():
        request.inputs[key].CopyFrom(tf.make_tensor_proto(np.zeros_like(array[:1])))
    path = version_folder / WARMUP_FILE
    path.parent.mkdir(exist_ok=True)
    with tf.io.TFRecordWriter(str(path)) as writer:
        writer.write(log.SerializeToString(deterministic=True))
