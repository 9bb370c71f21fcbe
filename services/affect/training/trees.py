"""Boosted trees, and their ONNX operator."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import lightgbm
import numpy as np
from numpy.typing import NDArray

from .graph import ML_DOMAIN, Graph

_SETTINGS = {
    "objective": "binary",
    "learning_rate": 0.05,
    "min_data_in_leaf": 30,
    "max_bin": 15,
    "boost_from_average": False,
    "feature_pre_filter": False,
    "use_missing": False,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,
    "verbose": -1,
}


class Boosted(NamedTuple):
    """Trees that give log odds from some of the columns."""

    booster: Any
    columns: NDArray[np.int64]

    def log_odds(self, scaled: NDArray[np.float32]) -> NDArray[np.float64]:
        """One for each row."""
        return np.asarray(self.booster.predict(scaled[:, self.columns], raw_score=True))


def boost(
    scaled: NDArray[np.float32],
    columns: NDArray[np.int64],
    labels: NDArray[np.int64],
    weights: NDArray[np.float64],
    **settings: float,
) -> Boosted:
    """Fit trees to two labels. `settings` are LightGBM's."""
    data = lightgbm.Dataset(scaled[:, columns], labels, weight=weights)
    return Boosted(lightgbm.train(_SETTINGS | settings, data), columns)


def add_trees(graph: Graph, scaled: str, ensembles: Sequence[Boosted]) -> str:
    """One operator that gives a column of log odds for each ensemble."""
    lists: dict[str, list[Any]] = defaultdict(list)
    trees = [
        (target, ensemble.columns, tree["tree_structure"])
        for target, ensemble in enumerate(ensembles)
        for tree in ensemble.booster.dump_model()["tree_info"]
    ]
    for tree, (target, columns, root) in enumerate(trees):
        nodes = [root]
        for number, node in enumerate(nodes):  # Children join the list as it is walked.
            is_leaf = "leaf_value" in node
            values = {
                "nodes_treeids": tree,
                "nodes_nodeids": number,
                "nodes_modes": "LEAF" if is_leaf else "BRANCH_LEQ",
                "nodes_featureids": 0 if is_leaf else int(columns[node["split_feature"]]),
                "nodes_values": float(node.get("threshold", 0)),
                "nodes_truenodeids": 0 if is_leaf else len(nodes),
                "nodes_falsenodeids": 0 if is_leaf else len(nodes) + 1,
            }
            if is_leaf:
                values |= {"target_treeids": tree, "target_nodeids": number, "target_ids": target}
                values["target_weights"] = float(node["leaf_value"])
            else:
                nodes += [node["left_child"], node["right_child"]]
            for name, value in values.items():
                lists[name].append(value)
    options: dict[str, Any] = {"domain": ML_DOMAIN, "n_targets": len(ensembles), **lists}
    return graph.op("TreeEnsembleRegressor", scaled, **options)
