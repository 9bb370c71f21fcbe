"""Turns a trained network into a model version that every runtime can load."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
import tf2onnx
from numpy.typing import NDArray
from tensorflow.python.framework.convert_to_constants import convert_variables_to_constants_v2

from buddyline.errors import BuddylineError
from buddyline.inference.folders import ONNX_FILE, publishing
from buddyline.inference.onnx_model import OnnxModel
from buddyline.inference.saved_model import SavedModel, write_warmup

_ONNX_OPSET = 17
_TOLERANCE = 1e-3


def export_network(
    model: Any,
    version_folder: Path,
    example: Mapping[str, NDArray[Any]],
    outputs: Sequence[str] = (),
) -> Path:
    """Write a functional or sequential Keras `model` to `version_folder` (NAME/VERSION).

    `example` is one realistic batch, whose keys name the inputs in the order of `model.inputs`.
    Axes that are `None` in the model stay free. `outputs` names the outputs in order, unless the
    model returns a dictionary. See `export_function` for what is written.
    """
    import keras

    if len(example) != len(model.inputs):
        raise BuddylineError(
            f"The network has {len(model.inputs)} inputs but the example names {list(example)}. "
            "Give one example array for each input, in the network's order."
        )
    structure = getattr(model, "input", model.inputs[0])  # A Sequential has no `input`.

    def forward(*inputs: Any) -> dict[str, Any]:
        # Recurrent layers advance their dropout seed even in inference, which cannot be frozen.
        with keras.StatelessScope():
            result = model(tf.nest.pack_sequence_as(structure, list(inputs)), training=False)
        return _named(result, outputs)

    shapes = {name: tensor.shape for name, tensor in zip(example, model.inputs, strict=True)}
    return export_function(forward, version_folder, example, shapes)


def export_function(
    forward: Callable[..., dict[str, Any]],
    version_folder: Path,
    example: Mapping[str, NDArray[Any]],
    shapes: Mapping[str, Sequence[int | None]],
) -> Path:
    """Write a TensorFlow function of float32 tensors, in `example`'s order, to `version_folder`.

    The folder gets a SavedModel for the model server and `model.onnx` for `analyze`. It appears
    only after both have matched `forward` on `example`, so a running server never sees a bad
    version. Only the example's shapes are stored. `shapes` has `None` for each free axis.

    Weights are frozen into the graph: a plain Keras 3 export can load in Python and still lack
    variables on TensorFlow Serving.
    """
    specs = [tf.TensorSpec((None, *shapes[name][1:]), tf.float32, name=name) for name in example]
    batch = {name: np.asarray(array, np.float32) for name, array in example.items()}
    result = forward(*map(tf.constant, batch.values()))
    expected = {name: np.asarray(value) for name, value in result.items()}
    if shared := set(expected) & set(batch):
        raise BuddylineError(f"{sorted(shared)} names both an input and an output. Rename one.")
    function = tf.function(forward, input_signature=specs, autograph=False)
    with publishing(version_folder) as draft:
        _save_frozen(function, specs, sorted(expected), draft)
        write_warmup(draft, version_folder.parent.name, batch)
        tf2onnx.convert.from_function(
            function, specs, opset=_ONNX_OPSET, output_path=str(draft / ONNX_FILE)
        )
        for copy in (SavedModel(draft), OnnxModel(draft)):
            _require_agreement(type(copy).__name__, copy.run(batch), expected)
    return version_folder


def _named(result: Any, names: Sequence[str]) -> dict[str, Any]:
    if isinstance(result, Mapping):
        return dict(result)
    tensors = tf.nest.flatten(result)
    if len(tensors) != len(names):
        raise BuddylineError(
            f"The network has {len(tensors)} outputs but {len(names)} names. "
            "Pass outputs=[...], or let the network return a dictionary."
        )
    return dict(zip(names, tensors, strict=True))


def _save_frozen(function: Any, specs: list[Any], output_names: list[str], folder: Path) -> None:
    frozen = convert_variables_to_constants_v2(
        function.get_concrete_function(), lower_control_flow=False
    )

    def serve(*inputs: Any) -> dict[str, Any]:
        return dict(zip(output_names, frozen(*inputs), strict=True))

    signature = tf.function(serve, input_signature=specs, autograph=False).get_concrete_function()
    tf.saved_model.save(tf.Module(), str(folder), signatures={"serving_default": signature})


def _require_agreement(
    runtime: str, actual: Mapping[str, NDArray[Any]], expected: Mapping[str, NDArray[Any]]
) -> None:
    for name, wanted in expected.items():
        got = actual.get(name)
        if (
            got is None
            or got.shape != wanted.shape
            or not np.allclose(got, wanted, rtol=_TOLERANCE, atol=_TOLERANCE)
        ):
            raise BuddylineError(
                f"The exported {runtime} disagrees with the network on the output {name!r}, so "
                "nothing was written. Look for NaN in the example or weights, or a random layer."
            )
