"""Seeded k-means that answers with real days."""

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

MOST_CLUSTERS = 8


def cluster(points: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Each point's cluster. There are fewer than `count` where fewer points differ."""
    count = min(count, len(np.unique(points.round(9), axis=0)))
    return KMeans(count, n_init=10, random_state=seed).fit_predict(points)


def largest_cluster(points: np.ndarray, seed: int) -> np.ndarray:
    """The members of the largest cluster, with their number chosen by silhouette."""
    most = min(MOST_CLUSTERS, len(np.unique(points.round(9), axis=0)), len(points) - 1)
    tried = [cluster(points, count, seed) for count in range(2, most + 1)]
    if not tried:
        return np.arange(len(points))
    labels = max(tried, key=lambda labels: silhouette_score(points, labels))
    return np.flatnonzero(labels == np.bincount(labels).argmax())


def representatives(points: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The point nearest to the centre of each of `count` clusters, and the cluster's size."""
    labels = cluster(points, count, seed)
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    nearest = [at[np.linalg.norm(points[at] - points[at].mean(axis=0), axis=1).argmin()] for at in members]
    return np.array(nearest), np.array([len(at) for at in members])
