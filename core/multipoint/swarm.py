"""The most probable set of training images, and its size (Yin et al. 2022, appendix A)."""

from __future__ import annotations

import numpy as np

_LARGEST_SET, _STEPS = 10, 25
_INERTIA, _PULL = 0.8, 2.0


def most_probable_set(distance: np.ndarray, rng: np.random.Generator) -> tuple[int, ...]:
    """The images that together lie nearest to the patterns, from (patterns, images) distances."""
    sets = [
        best_set(distance, size, rng) for size in range(1, min(_LARGEST_SET, distance.shape[1]) + 1)
    ]
    size = elbow(np.array([set_distance(distance, chosen) for chosen in sets]))
    return tuple(sorted(set(sets[size - 1].tolist())))


def set_distance(distance: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Eq. 9 for sets of images along the last axis."""
    return np.asarray(distance.T[sets].min(axis=-2).mean(axis=-1))


def best_set(distance: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """By particle swarm. Image numbers have no order, so one particle starts out greedy."""
    count = distance.shape[1]
    greedy, nearest = [], np.full(len(distance), np.inf)
    for _ in range(size):
        greedy.append(np.minimum(nearest[:, None], distance).mean(axis=0).argmin())
        nearest = np.minimum(nearest, distance[:, greedy[-1]])
    position = rng.uniform(0, count, (10 * size, size))
    position[0] = np.array(greedy) + 0.5
    velocity, own_best, own_score = 0 * position, position.copy(), np.full(len(position), np.inf)
    for _ in range(_STEPS):
        score = set_distance(distance, position.astype(int))
        better = score < own_score
        own_best[better], own_score[better] = position[better], score[better]
        pulls = own_best - position, own_best[own_score.argmin()] - position
        velocity = _INERTIA * velocity + _PULL * (rng.random((2, *position.shape)) * pulls).sum(
            axis=0
        )
        position = (position + velocity).clip(0, count - 0.5)
    return own_best[own_score.argmin()].astype(int)


def elbow(values: np.ndarray) -> int:
    """The first group's size at the highest profile likelihood (Zhu and Ghodsi 2006).

    For two normal groups with one variance, that is the split with the least sum of squares.
    """
    squares = [
        values[:n].var() * n + values[n:].var() * (len(values) - n) for n in range(1, len(values))
    ]
    return int(np.argmin(squares)) + 1 if squares else 1
