"""Stores a forest as ONNX with one named output for each class."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from buddyline.errors import BuddylineError
from buddyline.inference.folders import ONNX_FILE, publishing
from buddyline.inference.onnx_model import OnnxModel

from ..window import Floats


def export_votes(
    forest: Any, outputs: Sequence[str], version_folder: Path, example: Floats
) -> None:
    """Each output is the share of trees that vote for its class.

    A leaf keeps only its winner, which makes the file a fifth of the size that skl2onnx would.
    """
    trees = [estimator.tree_ for estimator in forest.estimators_]
    tree_ids = np.repeat(np.arange(len(trees)), [tree.node_count for tree in trees])
    node_ids = np.concatenate([np.arange(tree.node_count) for tree in trees])
    left, right, feature, threshold = (
        np.concatenate([getattr(tree, name) for tree in trees])
        for name in ("children_left", "children_right", "feature", "threshold")
    )
    is_leaf = left < 0
    winners = np.concatenate([tree.value[:, 0].argmax(axis=1) for tree in trees])
    voting = helper.make_node(
        "TreeEnsembleRegressor",
        ["features"],
        ["votes"],
        domain="ai.onnx.ml",
        n_targets=len(outputs),
        nodes_treeids=tree_ids.tolist(),
        nodes_nodeids=node_ids.tolist(),
        nodes_modes=np.where(is_leaf, "LEAF", "BRANCH_LEQ").tolist(),
        nodes_featureids=feature.clip(0).tolist(),
        nodes_values=threshold.tolist(),
        nodes_truenodeids=left.clip(0).tolist(),
        nodes_falsenodeids=right.clip(0).tolist(),
        target_treeids=tree_ids[is_leaf].tolist(),
        target_nodeids=node_ids[is_leaf].tolist(),
        target_ids=winners[is_leaf].tolist(),
        target_weights=[1 / len(trees)] * int(is_leaf.sum()),
    )
    graph = helper.make_graph(
        [voting, helper.make_node("Split", ["votes"], outputs, axis=1)],
        version_folder.parent.name,
        [helper.make_tensor_value_info("features", TensorProto.FLOAT, [None, example.shape[1]])],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, [None, 1]) for name in outputs],
    )
    opsets = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 3)]
    model = helper.make_model(graph, opset_imports=opsets, ir_version=8)
    votes = [np.eye(len(outputs))[tree.predict(example).astype(int)] for tree in forest.estimators_]
    with publishing(version_folder) as draft:
        (draft / ONNX_FILE).write_bytes(model.SerializeToString())
        copy = np.hstack(list(OnnxModel(draft).run({"features": example}).values()))
        if not np.allclose(copy, np.mean(votes, axis=0), atol=0.05):
            raise BuddylineError(
                "The ONNX copy disagrees with the forest, so nothing was written. Check the "
                "recordings for values that are not finite."
            )
