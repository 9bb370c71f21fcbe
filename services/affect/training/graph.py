"""The ONNX form that all affect models share: any body, then one linear head.

`hidden` is the body's output. Fine-tuning freezes the body and replaces the head, and the chance
test silences a scale through `validated`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import onnx
import onnxruntime
from numpy.typing import ArrayLike, NDArray
from onnx import helper, numpy_helper

from buddyline.inference.folders import ONNX_FILE, publishing

from .chance import NO_ANSWER

ML_DOMAIN = "ai.onnx.ml"
_OPSETS = {"": 17, ML_DOMAIN: 3}
_CLIP = 4.0
_LEARNT_FROM = "learnt_from"


@dataclass(frozen=True)
class Model:
    """A model as it is served. Scoring runs the same bytes."""

    proto: Any

    @classmethod
    def load(cls, version_folder: Path) -> Self:
        """Read NAME/VERSION/."""
        return cls(onnx.load(version_folder / ONNX_FILE))

    def save(self, version_folder: Path) -> None:
        """Publish it in one step, so that a running service never sees half of it."""
        onnx.checker.check_model(self.proto)
        with publishing(version_folder) as draft:
            onnx.save(self.proto, draft / ONNX_FILE)

    def run(self, output: str, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """Give `probabilities`, `hidden` or another output."""
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        session = onnxruntime.InferenceSession(self.proto.SerializeToString(), options)
        return np.asarray(session.run([output], {"features": features})[0])

    def answers(self, features: NDArray[np.float32]) -> NDArray[np.int64]:
        """The likeliest label on each scale, or `NO_ANSWER`."""
        probabilities = self.run("probabilities", features)
        given = probabilities.any(axis=2) & np.isfinite(features).any(axis=1, keepdims=True)
        return np.where(given, probabilities.argmax(axis=2), NO_ANSWER)

    def constant(self, name: str) -> NDArray[np.float32]:
        """Give `head_weights`, `head_bias` or `validated`."""
        (tensor,) = (item for item in self.proto.graph.initializer if item.name == name)
        return np.array(numpy_helper.to_array(tensor))

    def learnt_from(self) -> list[str]:
        """The fingerprints of the public recordings that it was fitted to."""
        notes = {entry.key: entry.value for entry in self.proto.metadata_props}
        return str(notes.get(_LEARNT_FROM, "")).split()

    def with_origin(self, fingerprints: Iterable[str]) -> Self:
        """A copy that knows those."""
        model = self.replaced()
        helper.set_model_props(
            model.proto, {_LEARNT_FROM: " ".join(sorted({*fingerprints} - {""}))}
        )
        return model

    def replaced(self, **constants: ArrayLike) -> Self:
        """A copy with other values for some of those."""
        proto = onnx.ModelProto.FromString(self.proto.SerializeToString())
        for tensor in proto.graph.initializer:
            if tensor.name in constants:
                values = np.asarray(constants[tensor.name], np.float32).reshape(tensor.dims)
                tensor.CopyFrom(numpy_helper.from_array(values, tensor.name))
        return type(self)(proto)


class Graph:
    """Builds a `Model`. Tensors are names, and arrays become constants."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def op(self, kind: str, *inputs: ArrayLike, name: str = "", **attributes: Any) -> str:
        """Add an operator, and give its output."""
        names = [item if isinstance(item, str) else self._constant(item) for item in inputs]
        output = name or f"t{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def finish(
        self, hidden: str, weights: ArrayLike, bias: ArrayLike, *, scales: int = 1, gate: str = ""
    ) -> Model:
        """Add the head. `gate`, [batch, 1, 1], is 0 where the model must not answer."""
        head = self._constant(weights, "head_weights"), self._constant(bias, "head_bias")
        logits = self.op("Gemm", self.op("Identity", hidden, name="hidden"), *head)
        spread = self.op("Softmax", self.op("Reshape", logits, [0, scales, -1]), axis=-1)
        gated = self.op("Mul", spread, gate) if gate else spread
        self.op(
            "Mul", gated, self._constant(np.ones((scales, 1)), "validated"), name="probabilities"
        )
        ranks = {"probabilities": 3, "hidden": 2, "weights": 2}
        made = {node.output[0] for node in self._nodes}
        outputs = [_tensor(name, [None] * rank) for name, rank in ranks.items() if name in made]
        inputs = [_tensor("features", [None, self._width])]
        graph = helper.make_graph(self._nodes, "affect", inputs, outputs, self._constants)
        opsets = [helper.make_opsetid(*item) for item in _OPSETS.items()]
        return Model(helper.make_model(graph, opset_imports=opsets, ir_version=8))

    def _constant(self, values: ArrayLike, name: str = "") -> str:
        array = np.asarray(values)
        name = name or f"c{len(self._constants)}"
        array = array.astype(np.int64 if array.dtype.kind == "i" else np.float32)
        self._constants.append(numpy_helper.from_array(array, name))
        return name


class Scaler(NamedTuple):
    """Picks columns, standardises them, and puts the mean in place of NaN."""

    columns: NDArray[np.int64]
    mean: NDArray[np.float32]
    scale: NDArray[np.float32]

    @classmethod
    def fit(cls, features: NDArray[np.float32], columns: ArrayLike | None = None) -> Self:
        """A column that is constant or unknown in `features` stays at 0 for any input."""
        chosen = np.arange(features.shape[1]) if columns is None else np.asarray(columns)
        known = np.ma.masked_invalid(features[:, chosen])
        mean = known.mean(axis=0).filled(0)
        spread = known.std(axis=0).filled(0)
        scale = np.where(spread > 1e-5, 1 / np.maximum(spread, 1e-5), 0)
        return cls(chosen, mean.astype(np.float32), scale.astype(np.float32))

    def apply(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """The scaled columns."""
        scaled = np.nan_to_num((features[:, self.columns] - self.mean) * self.scale)
        return np.asarray(scaled.clip(-_CLIP, _CLIP), np.float32)

    def add_to(self, graph: Graph) -> str:
        """The same, as operators."""
        chosen = graph.op("Gather", "features", self.columns, axis=1)
        scaled = graph.op("Mul", graph.op("Sub", chosen, self.mean), self.scale)
        known = graph.op("Where", graph.op("IsNaN", scaled), 0.0, scaled)
        return graph.op("Clip", known, -_CLIP, _CLIP)


def _tensor(name: str, shape: list[int | None]) -> Any:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)
