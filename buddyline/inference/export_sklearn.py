"""Stores a fitted scikit-learn classifier as ONNX, so that nothing shipped is a pickle."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType

from buddyline.errors import BuddylineError
from buddyline.inference.folders import ONNX_FILE, publishing
from buddyline.inference.onnx_model import OnnxModel

_OPSETS = {"": 17, "ai.onnx.ml": 3}
_TOLERANCE = 1e-3
# ONNX trees compare in float32, so a row that lies on a split may take the other branch.
_MIN_AGREEING_SHARE = 0.97


def export_classifier(classifier: Any, version_folder: Path, example: NDArray[Any]) -> Path:
    """Write `classifier` (or a pipeline that ends in one) to `version_folder` (NAME/VERSION).

    The model takes `features`, float32 [batch, n], and gives `probabilities`, [batch, classes] in
    the order of `classifier.classes_`. The folder appears only after the copy has matched the
    original on the rows of `example`, which are not stored.
    """
    features = np.asarray(example, np.float32)
    graph = convert_sklearn(
        classifier,
        name=version_folder.parent.name,
        initial_types=[("features", FloatTensorType([None, features.shape[1]]))],
        options={"zipmap": False},
        target_opset=_OPSETS,
    )
    if len(classifier.classes_) == 2:
        _mend_binary_linear(graph)
    (probabilities,) = (output for output in graph.graph.output if output.name == "probabilities")
    del graph.graph.output[:]
    graph.graph.output.append(probabilities)
    with publishing(version_folder) as draft:
        (draft / ONNX_FILE).write_bytes(graph.SerializeToString())
        copy = OnnxModel(draft).run({"features": features})["probabilities"]
        agreeing = np.abs(copy - classifier.predict_proba(features)).max(axis=1) <= _TOLERANCE
        if agreeing.mean() < _MIN_AGREEING_SHARE:
            raise BuddylineError(
                f"The ONNX copy matches the classifier on only {agreeing.mean():.0%} of the "
                "example, so nothing was written. Fit on float32 features, and replace NaN unless "
                "the classifier is a HistGradientBoostingClassifier."
            )
    return version_folder


def _mend_binary_linear(graph: Any) -> None:
    """skl2onnx gives two-class LDA a softmax over (-score, score), which doubles the log odds."""
    for node in graph.graph.node:
        for attribute in node.attribute:
            if node.op_type == "LinearClassifier" and attribute.s == b"SOFTMAX":
                attribute.s = b"LOGISTIC"
