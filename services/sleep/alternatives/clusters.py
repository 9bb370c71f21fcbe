"""The thesis's clustering: five KMeans clusters after PCA or an autoencoder.

Departures: the thesis clusters 56 statistics of raw ECG and acceleration for one finished night,
and names the clusters by eye. A live result cannot wait for the morning, and the only scored
recordings are beat intervals. So the clusters are found in other people's epoch features, and
named by those people's polysomnography.
"""

from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ..features import STAGES

_CLUSTERS = 5
_COMPONENTS = 32
_ENCODER = (40, 20, 10, 5)


def name_clusters(
    codes: NDArray[Any], stages: NDArray[np.int64], seed: int
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Give the centres and their stages. Each stage gets one; the fifth joins its majority."""
    clusters = KMeans(_CLUSTERS, n_init=3, random_state=seed).fit(codes)
    counts = np.zeros((_CLUSTERS, len(STAGES)))
    np.add.at(counts, (clusters.labels_, stages), 1)
    names = counts.argmax(axis=1)
    chosen, assigned = linear_sum_assignment(counts, maximize=True)
    names[chosen] = assigned
    return clusters.cluster_centers_, names


def fit_pca_kmeans(features: NDArray[np.float32], stages: NDArray[np.int64], seed: int) -> Any:
    """Give a scikit-learn pipeline that answers with the nearest cluster's stage."""
    scaler = StandardScaler()
    pca = PCA(_COMPONENTS, random_state=seed)
    codes = pca.fit_transform(scaler.fit_transform(features))
    nearest = KNeighborsClassifier(1).fit(*name_clusters(codes, stages, seed))
    return make_pipeline(scaler, pca, nearest)


class AutoencoderKMeans:
    """ELU layers of 40, 20, 10 and 5 units and their mirror image, trained to reconstruct."""

    def fit(self, features: NDArray[np.float32], stages: NDArray[np.int64], seed: int) -> Self:
        """Train the autoencoder, then cluster its five codes."""
        import keras

        keras.utils.set_random_seed(seed)
        self._scaler = StandardScaler().fit(features)
        scaled = self._scaler.transform(features)
        dense = keras.layers.Dense
        self._encoder = keras.Sequential([dense(units, "elu") for units in _ENCODER])
        decoder = [dense(units, "elu") for units in _ENCODER[-2::-1]]
        whole = keras.Sequential([self._encoder, *decoder, dense(features.shape[1])])
        whole.compile(keras.optimizers.Adam(3e-3), "mse", steps_per_execution=32)
        whole.fit(scaled, scaled, batch_size=256, epochs=20, verbose=0)
        self._centres, self._names = name_clusters(np.array(self._encoder(scaled)), stages, seed)
        return self

    def predict_proba(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """One for the nearest cluster's stage, and zero for the others."""
        return np.array(self._forward(features)["probabilities"])

    def export(self, version_folder: Path, example: NDArray[np.float32]) -> None:
        """Write the encoder and the clusters as one model."""
        from buddyline.inference.export import export_function

        shapes = {"features": (None, example.shape[1])}
        export_function(self._forward, version_folder, {"features": example}, shapes)

    def _forward(self, features: Any) -> dict[str, Any]:
        import tensorflow as tf

        mean, scale = (v.astype(np.float32) for v in (self._scaler.mean_, self._scaler.scale_))
        codes = self._encoder((features - mean) / scale)
        distances = tf.reduce_sum(tf.square(codes[:, None] - self._centres), axis=2)
        answers = np.eye(len(STAGES), dtype=np.float32)[self._names]
        return {"probabilities": tf.gather(answers, tf.argmin(distances, axis=1))}
