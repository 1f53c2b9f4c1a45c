"""Find the bulk of dense training rows, so that the others cannot set the scale of a column.

Two kinds of row fall outside it. A *far* row is distant from the median in any direction. A
*stray* row lies well beyond the centre of another class, as seen from its own. Every statistic is
weighted so that a weight of two is the same as a repeated row.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from sklearn.utils import gen_batches

from rsvm_torch.estimators.quantiles import Quantiles, quantile

CLIP = 2.0  # the first scale clips deviations at this multiple of the median nonzero one
LONE_SHARE, LONE_LIMIT = 1 / 8, 6.0  # this share of a row's entries counts for this much at most
TAIL, TAIL_LIMIT = 0.8, 3.0  # the last scale clips at this multiple of this quantile of deviations
FAR = 3.0  # times the typical distance
TYPICAL = 0.25  # a diffuse class sets the typical distance by this quantile, so it is not all far
CORE = 0.4  # the nearest share of each class is clean even if outliers are half of that class
STRAY = 2.5  # standard deviations beyond the other centre; a clean row almost never gets there
# Wrong labels can make up the core of a remote class, whose own rows then look like outliers. So
# if a class would lose this many rows for each one left that resembles it, the lost ones count as
# typical. Real outliers come to 2 if they are half of a class, and only half the rest resembles it.
MOST_REJECTED = 4.0
CONSTANT = 1e-12  # a column that varies by less than this share of its size holds only rounding
BLOCK = 2**16  # entries summarised at a time, which stay in the processor's cache

Moments = tuple[np.ndarray, np.ndarray]


class Bulk(NamedTuple):
    """Where most rows lie, and how much each row is believed."""

    center: np.ndarray  # (p,)
    scale: np.ndarray  # (p,)
    trust: np.ndarray  # (n,) 1 in the bulk, falling with distance, and 0 for a stray row


class Places(NamedTuple):
    """Where each row lies among the classes' centres."""

    beyond: np.ndarray  # (n,) well beyond another class's
    at_home: np.ndarray  # (n,) nearest to its own


def find_bulk(X: np.ndarray, labels: np.ndarray, weight: np.ndarray, linear: bool) -> Bulk:
    """The mean and deviation of the bulk. Only ``linear`` classes have a wrong side to stray to."""
    median, first_scale = _by_column(_clipped_moments, X, weight)
    Z = X - median
    Z /= first_scale
    _clip_lone_extremes(Z)
    distance = np.sqrt(np.einsum("ij,ij->i", Z, Z))
    trust = trust_by_distance(distance, labels, weight)

    members = _members(labels, weight)
    if linear and len(members) > 1:
        core = np.any([(m > 0) & (distance <= quantile(distance, CORE, m)) for m in members], 0)
        stray = _place(Z, members, core).beyond & ~core
        beyond, at_home = _place(Z, members, core | ((trust == 1) & ~stray))
        trust[beyond & ~core] = 0
        misjudged = members @ (1 - trust) > MOST_REJECTED * (members @ (trust * at_home))
        for member in members[misjudged]:
            by_its_own = trust_by_distance(distance, labels, member * (1 - trust))
            trust = np.where(member > 0, by_its_own, trust)

    center, scale = _by_column(_winsorised_moments, X, weight * (trust == 1))
    constant = scale <= CONSTANT * abs(center)  # it varies only outside the bulk, if at all
    return Bulk(center, np.where(constant, first_scale, scale), trust)


def trust_by_distance(distance: np.ndarray, labels: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """1 for most rows, and for a far one the inverse square of its excess."""
    by_class = (quantile(distance, TYPICAL, member) for member in _members(labels, weight))
    typical = max(quantile(distance, 0.5, weight), *by_class)
    reach = FAR * typical or np.inf  # if most rows are identical, none can be called far
    return 1 / np.maximum(distance / reach, 1) ** 2


def _members(labels: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """``(classes, n)``: each row's weight in each class that has any."""
    return weight * (labels == np.unique(labels[weight > 0])[:, None])


def _by_column(
    moments: Callable[[np.ndarray, np.ndarray], Moments], X: np.ndarray, weight: np.ndarray
) -> Moments:
    """Apply ``moments`` to blocks of columns, each laid out as ``(columns, weighted rows)``."""
    counted = np.flatnonzero(weight)
    shares, result = weight[counted] / weight.sum(), np.empty((2, X.shape[1], 1))
    for block in gen_batches(X.shape[1], max(BLOCK // len(counted), 8)):
        result[:, block] = moments(np.ascontiguousarray(X[counted, block].T), shares)
    return result[0, :, 0], result[1, :, 0]


def _clipped_moments(columns: np.ndarray, shares: np.ndarray) -> Moments:
    """The median, and a scale that unlike the interquartile range is not 0 for a sparse column."""
    median = Quantiles(columns, shares).at(0.5)
    deviation, rounding = np.abs(columns - median), CONSTANT * abs(median)
    typical = Quantiles(deviation, shares).median_above(rounding)
    varies = typical > rounding
    limit = np.where(varies, CLIP * typical, 1.0)
    scale = limit * np.sqrt(np.minimum(deviation / limit, 1) ** 2 @ shares[:, None])
    return median, np.where(varies, scale, np.where(median != 0, abs(median), 1.0))


def _winsorised_moments(columns: np.ndarray, shares: np.ndarray) -> Moments:
    """The mean and deviation, with a limit on the entries that are gross in their column alone."""
    median = Quantiles(columns, shares).at(0.5)
    offset = columns - median
    deviations = Quantiles(abs(offset), shares)
    limit = TAIL_LIMIT * np.maximum(deviations.at(TAIL), deviations.median_above(0.0))
    offset = offset.clip(-limit, limit)
    mean = offset @ shares[:, None]
    return median + mean, np.sqrt((offset - mean) ** 2 @ shares[:, None])


def _clip_lone_extremes(Z: np.ndarray) -> None:
    """Clip each row's few largest entries: a long tail in one column does not make an outlier."""
    rows = np.flatnonzero(np.maximum(Z.max(1), -Z.min(1)) > LONE_LIMIT)
    rank = Z.shape[1] - 1 - math.ceil(LONE_SHARE * Z.shape[1])
    others = np.partition(np.abs(Z[rows]), rank, axis=1)[:, [rank]] if rank >= 0 else 0.0
    limit = np.maximum(others, LONE_LIMIT)
    Z[rows] = Z[rows].clip(-limit, limit)


def _place(Z: np.ndarray, members: np.ndarray, used: np.ndarray) -> Places:
    """Judge every row along the shrunken discriminant directions of the ``used`` rows."""
    own, weight, R = members.argmax(0), members[:, used], Z[used]
    centers = weight @ R / weight.sum(1, keepdims=True)
    R -= centers[own[used]]
    R *= np.sqrt(weight.sum(0) / weight.sum())[:, None]
    ridge = float(np.vdot(R, R)) / Z.shape[1]  # the mean eigenvalue of the covariance R'R
    if ridge < CONSTANT:
        return Places(np.zeros(len(Z), bool), np.ones(len(Z), bool))
    if Z.shape[1] <= len(R):
        directions = _solve_ridge(R.T @ R, ridge, centers.T)
    else:  # the same up to a factor, by Woodbury's identity
        directions = centers.T - R.T @ _solve_ridge(R @ R.T, ridge, R @ centers.T)

    # Entry (a, b) of each is taken along the direction from class a to class b.
    at_centers, residuals = centers @ directions, R @ directions
    other_center = at_centers.diagonal() - at_centers.T
    gram = residuals.T @ residuals
    deviation = np.sqrt(np.maximum(gram.diagonal() + gram.diagonal()[:, None] - 2 * gram, 0))
    limit = np.where(deviation > 0, other_center + STRAY * deviation, np.inf)
    scores = Z @ directions
    at_home = (scores - at_centers.diagonal() / 2).argmax(1) == own
    scores -= np.take_along_axis(scores, own[:, None], 1)
    return Places((scores > limit[own]).any(1) & members.any(0), at_home)


def _solve_ridge(gram: np.ndarray, ridge: float, right: np.ndarray) -> np.ndarray:
    gram[np.diag_indices_from(gram)] += ridge
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram, overwrite_a=True), right)
