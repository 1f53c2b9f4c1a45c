"""How far each training row is believed, so that outliers cannot set the scale or the boundary.

Two kinds of row lose trust. A *far* row is distant from the median in any direction. A *stray* row
lies well beyond the centre of another class, as seen from its own. Both rules can misjudge a clean
subgroup, so such rows may appeal. Every statistic is weighted so that a weight of two is the same
as a repeated row.
"""

import math
from typing import NamedTuple

import numpy as np

from rsvm_torch.labels.quantiles import TIE, medians, quantile
from rsvm_torch.linear.discriminant import HALFWAY, Discriminant

LONE_SHARE = 1 / 8  # of a row's entries are clipped
LONE_LIMIT = 6.0  # to this many standard deviations
FAR = 3.0  # times the typical distance
TYPICAL = 0.25  # a diffuse class sets the typical distance by this quantile, so it is not all far
CORE = 0.4  # the nearest share of each class is clean even if outliers are half of that class
STRAY = 2.5  # standard deviations beyond the other centre; a clean row almost never gets there
MOST_RIVALS = 200  # with more classes, many a clean row lies beyond some centre by chance
TIGHT = 0.5  # a subgroup whose spread is below this share of the whole is a tight cluster


class RowLabels(NamedTuple):
    """What is known of the rows, apart from their entries."""

    labels: np.ndarray
    weight: np.ndarray  # in units of one row's evidence
    originals: np.ndarray  # equal for duplicates


def screen(Z: np.ndarray, rows: RowLabels, linear: bool) -> np.ndarray:
    """``(n,)`` 1 in the bulk, falling with distance, and 0 for a stray.

    ``Z`` is standardised by the median. Only ``linear`` classes have a wrong side to stray to.
    """
    whole = Z
    Z = _without_lone_extremes(Z)
    distance = np.sqrt(np.einsum("ij,ij->i", Z, Z))
    trust = trust_by_distance(distance, rows.labels, rows.weight)
    members = _members(rows.labels, rows.weight)
    if not linear or not 2 <= len(members) <= MOST_RIVALS:
        return trust
    core = np.any([(m > 0) & (distance <= quantile(distance, CORE, m)) for m in members], 0)
    stray = _is_beyond(Z, rows, members, core) & ~core
    trust[_is_beyond(Z, rows, members, core | ((trust == 1) & ~stray)) & ~core] = 0
    return _after_appeal(whole, rows, members, distance, trust)


def trust_by_distance(distance: np.ndarray, labels: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """1 for most rows, and for a far one the inverse square of its excess."""
    by_class = (quantile(distance, TYPICAL, member) for member in _members(labels, weight))
    typical = max(quantile(distance, 0.5, weight), *by_class)
    reach = FAR * typical or np.inf  # if most rows are identical, none can be called far
    return 1 / np.maximum(distance / reach, 1) ** 2


def _members(labels: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """``(classes, n)``: each row's weight in each class that has any."""
    return weight * (labels == np.unique(labels[weight > 0])[:, None])


def _without_lone_extremes(Z: np.ndarray) -> np.ndarray:
    """Clip each row's few largest entries: a long tail in one column does not make an outlier."""
    rows = np.flatnonzero(np.maximum(Z.max(1), -Z.min(1)) > LONE_LIMIT)
    rank = Z.shape[1] - 1 - math.ceil(LONE_SHARE * Z.shape[1])
    others = np.partition(np.abs(Z[rows]), rank, axis=1)[:, [rank]] if rank >= 0 else 0.0
    limit = np.maximum(others, LONE_LIMIT)
    clipped = Z.copy() if len(rows) else Z
    clipped[rows] = Z[rows].clip(-limit, limit)
    return clipped


def _is_beyond(Z: np.ndarray, rows: RowLabels, members: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Judge every row along the discriminant directions of the ``used`` rows."""
    own = members.argmax(0)
    weight = rows.weight[used]
    means = Discriminant(Z[used], weight, rows.originals[used], HALFWAY, by_column=False)
    scores = Z @ means.fit((members[:, used] > 0).T).coef.T

    # Entry (a, b) of each is taken along the direction from class a to class b.
    at_centers = members[:, used] @ scores[used] / members[:, used].sum(1, keepdims=True)
    other_center = at_centers.diagonal() - at_centers.T
    residuals = (scores[used] - at_centers[own[used]]) * np.sqrt(weight / weight.sum())[:, None]
    gram = residuals.T @ residuals
    variance = gram.diagonal() + gram.diagonal()[:, None] - 2 * gram
    limit = np.where(variance > TIE, other_center + STRAY * np.sqrt(abs(variance)), np.inf)
    scores -= np.take_along_axis(scores, own[:, None], 1)
    return (scores > limit[own]).any(1) & members.any(0)


def _after_appeal(
    Z: np.ndarray, rows: RowLabels, members: np.ndarray, distance: np.ndarray, trust: np.ndarray
) -> np.ndarray:
    """Trust the rejected rows after all, if they can be learned and that costs the others less.

    A second site or a remote class can be. A cluster of wrong labels can only at the price of a
    class, and scattered outliers not at all. Rows that are far even among the rejected stay so.
    """
    rejected = rows.weight * (1 - trust)
    own = members.argmax(0)
    if rejected.sum() <= STRAY**2:  # too few to gain more than chance would give
        return trust
    restored = np.maximum(trust, trust_by_distance(distance, 0 * own, rejected))
    # The judge is shrunk as little as the rows allow, so that one column can correct another.
    shrinkage = min(Z.shape[1] / rows.weight.sum(), HALFWAY) ** 2

    def is_right(trust: np.ndarray) -> np.ndarray:
        judge = Discriminant(Z, rows.weight * trust, rows.originals, shrinkage, by_column=True)
        return judge.fit((members > 0).T).left_out.argmax(1) == own

    change = 1.0 * is_right(restored) - is_right(trust == 1)
    # Learning a tight cluster says little about new rows, so it does not offset a loss on others.
    looseness = _spread(Z, rejected) / (TIGHT * _spread(Z, rows.weight) + TIE)
    worth = rows.weight * trust + min(looseness, 1) * rejected
    worthwhile = worth @ (change / members.sum(1)[own]) > 0  # each class counts alike
    beyond_chance = rejected @ change > STRAY * np.sqrt(rejected @ change**2)
    return restored if worthwhile and beyond_chance else trust


def _spread(Z: np.ndarray, weight: np.ndarray) -> float:
    """The median distance of the weighted rows from their median."""
    return quantile(np.linalg.norm(Z - medians(Z, weight), axis=1), 0.5, weight)
