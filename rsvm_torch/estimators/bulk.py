"""Find the bulk of the training rows, so that the others cannot set the scale of a column.

Two kinds of row fall outside it. A *far* row is distant from the median in any direction. A
*stray* row lies well beyond the centre of another class, as seen from its own. Every statistic is
weighted so that a weight of two is the same as a repeated row.
"""

import math
from typing import NamedTuple

import numpy as np

CLIP = 2.0  # the first scale clips deviations at this multiple of the median nonzero one
LONE_SHARE, LONE_LIMIT = 1 / 8, 6.0  # this share of a row's entries counts for this much at most
TAIL, TAIL_LIMIT = 0.8, 3.0  # the last scale clips at this multiple of this quantile of deviations
FAR = 3.0  # times the typical distance
TYPICAL = 0.25  # a diffuse class sets the typical distance by this quantile, so it is not all far
CORE = 0.4  # the nearest share of each class is clean even if outliers are half of that class
STRAY = 2.5  # standard deviations beyond the other centre; a clean row almost never gets there
CONSTANT = 1e-12  # a column that varies by less than this share of its size holds only rounding


class Bulk(NamedTuple):
    """Where most rows lie, and how much each row is believed."""

    center: np.ndarray  # (p,)
    scale: np.ndarray  # (p,)
    trust: np.ndarray  # (n,) 1 in the bulk, falling with distance, and 0 for a stray row


def find_bulk(X: np.ndarray, labels: np.ndarray, weight: np.ndarray, linear: bool) -> Bulk:
    """The mean and deviation of the bulk. Only ``linear`` classes have a wrong side to stray to."""
    median, first_scale = np.transpose([_clipped_scale(column, weight) for column in X.T])
    Z = _without_lone_extremes((X - median) / first_scale)
    distance = np.linalg.norm(Z, axis=1)
    members = weight * (labels == np.unique(labels[weight > 0])[:, None])  # (classes, n)

    typical = max(
        _quantile(distance, 0.5, weight), *(_quantile(distance, TYPICAL, m) for m in members)
    )
    reach = FAR * typical or np.inf  # if most rows are identical, none can be called far
    trust = 1 / np.maximum(distance / reach, 1) ** 2
    if linear and len(members) > 1:
        core = np.any([(m > 0) & (distance <= _quantile(distance, CORE, m)) for m in members], 0)
        stray = _beyond_another_class(Z, members, core) & ~core
        stray = _beyond_another_class(Z, members, core | ((trust == 1) & ~stray)) & ~core
        trust[stray] = 0

    inside = weight * (trust == 1)
    center, scale = np.transpose([_winsorised_moments(column, inside) for column in X.T])
    constant = scale <= CONSTANT * abs(center)  # it varies only outside the bulk, if at all
    scale[constant] = first_scale[constant]
    return Bulk(center, scale, trust)


def _without_lone_extremes(Z: np.ndarray) -> np.ndarray:
    """Clip each row's few largest entries: a long tail in one column does not make an outlier."""
    rank = Z.shape[1] - 1 - math.ceil(LONE_SHARE * Z.shape[1])
    others = np.partition(np.abs(Z), rank, axis=1)[:, [rank]] if rank >= 0 else 0.0
    limit = np.maximum(others, LONE_LIMIT)
    return Z.clip(-limit, limit)


def _winsorised_moments(column: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The mean and deviation, with a limit on the entries that are gross in this column alone."""
    median = _quantile(column, 0.5, weight)
    offset = column - median
    varying = weight * (offset != 0)
    if not varying.any():
        return median, 0.0
    limit = TAIL_LIMIT * max(
        _quantile(abs(offset), TAIL, weight), _quantile(abs(offset), 0.5, varying)
    )
    offset = offset.clip(-limit, limit)
    mean = np.average(offset, weights=weight)
    return median + mean, math.sqrt(np.average((offset - mean) ** 2, weights=weight))


def _quantile(values: np.ndarray, share: float, weight: np.ndarray) -> float:
    return float(np.quantile(values, share, weights=weight, method="inverted_cdf"))


def _clipped_scale(column: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The median, and a scale that unlike the interquartile range is not 0 for a sparse column."""
    median = _quantile(column, 0.5, weight)
    deviation = np.abs(column - median)
    varying = weight * (deviation > CONSTANT * abs(median))
    if not varying.any():
        return median, abs(median) or 1.0
    limit = CLIP * _quantile(deviation, 0.5, varying)
    return median, limit * math.sqrt(np.average(np.minimum(deviation / limit, 1) ** 2, 0, weight))


def _beyond_another_class(Z: np.ndarray, members: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Judge every row along the shrunken discriminant directions of the ``used`` rows."""
    own, weight = members.argmax(0), members[:, used]
    centers = weight @ Z[used] / weight.sum(1, keepdims=True)
    R = (Z[used] - centers[own[used]]) * np.sqrt(weight.sum(0) / weight.sum())[:, None]
    ridge = (R**2).sum() / Z.shape[1]  # the mean eigenvalue of the covariance R'R
    if ridge < CONSTANT:
        return np.zeros(len(Z), bool)
    if Z.shape[1] <= len(R):
        directions = np.linalg.solve(R.T @ R + ridge * np.eye(Z.shape[1]), centers.T)
    else:  # the same up to a factor, by Woodbury's identity
        directions = centers.T - R.T @ np.linalg.solve(
            R @ R.T + ridge * np.eye(len(R)), R @ centers.T
        )

    scores, at_centers, residuals = Z @ directions, centers @ directions, R @ directions
    beyond = np.zeros(len(Z), bool)
    for other, center in enumerate(at_centers):
        past = scores[:, other] - center[other] - (scores[np.arange(len(Z)), own] - center[own])
        deviation = np.linalg.norm(residuals[:, [other]] - residuals, axis=0)[own]
        beyond |= (past > STRAY * deviation) & (deviation > 0)
    return beyond & members.any(0)
