"""Seeded k-means that answers with real days."""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

MOST_CLUSTERS = 8
SWAP_ROUNDS = 4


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


def representatives(points: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The point nearest to the centre of each of `count` clusters, and each cluster's members."""
    labels = cluster(points, count, seed)
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    nearest = [at[np.linalg.norm(points[at] - points[at].mean(axis=0), axis=1).argmin()] for at in members]
    return np.array(nearest), members


def swapped(chosen: list[str], clusters: list[pd.Index], figures: pd.DataFrame) -> list[str]:
    """Each cluster's day in turn gives way to the member with which all together come nearest to the figures' means."""
    chosen, share = list(chosen), np.array([len(members) for members in clusters]) / len(figures)
    for _ in range(SWAP_ROUNDS):
        for at, members in enumerate(clusters):
            miss = share @ figures.loc[chosen] - figures.mean()
            misses = miss + share[at] * (figures.loc[members] - figures.loc[chosen[at]])
            if (squares := (misses**2).sum(axis=1)).min() < squares[chosen[at]]:
                chosen[at] = squares.idxmin()
    return chosen
