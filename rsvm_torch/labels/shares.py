"""The share of rows whose true label is a stated one, by prediction-powered inference.

A model of the true label gives the share over all rows. The checks that were random show by how
much that model is off, and correct it (Angelopoulos et al., 2023). The model has not seen those
checks, so the interval holds however the labels went wrong. A good model only makes it narrower.
"""

from typing import NamedTuple

import numpy as np
import scipy.stats

from rsvm_torch.labels.judge import Judge

COVERAGE = 0.9
DEVIATIONS = float(scipy.stats.norm.interval(COVERAGE)[1])  # on each side


class Share(NamedTuple):
    """An estimate, and its 90% interval."""

    estimate: float
    interval: np.ndarray


def noise_rate(judge: Judge) -> Share:
    """The share of the given labels that is wrong."""
    right = share_right(judge, judge.given)
    return Share(1 - right.estimate, 1 - right.interval[::-1])


def share_right(judge: Judge, classes: np.ndarray) -> Share:
    """With no random check, the interval has every share that the verified rows leave possible."""
    is_right = judge.verified == classes
    least = np.mean(is_right)
    most = 1 - np.mean(judge.is_verified & ~is_right)
    sample, model = judge.sample
    believed = model.probabilities[np.arange(len(classes)), classes]
    if not len(sample):
        return Share(float(believed.mean()), np.array([least, most]))

    copies = np.bincount(judge.originals)[sample]
    weight = copies * copies.sum() / (copies @ copies)  # which sum to the effective sample size
    residuals = is_right[sample] - believed[sample]
    # As in Agresti and Coull's interval, a few more rows are added, half of them right.
    added = np.array([1.0, 0.0]) - believed.mean()
    weights = np.append(weight, [DEVIATIONS**2 / 2] * 2)
    padded = np.append(residuals, added)
    centre = np.average(padded, weights=weights)
    variance = np.average((padded - centre) ** 2, weights=weights) / weights.sum()

    # The model is exact on the other checks, and the sample needs no estimate either.
    unknown = 1 - judge.is_verified.mean()
    of_sample = weight @ residuals / weights.sum()
    known = believed.mean() + copies @ residuals / len(classes)
    half_width = DEVIATIONS * np.sqrt(
        variance * (unknown**2 + unknown * len(sample) / len(classes))
    )
    estimate = np.clip(known + unknown * of_sample, least, most)
    low = min(known + unknown * centre - half_width, estimate)
    high = max(known + unknown * centre + half_width, estimate)
    return Share(float(estimate), np.clip([low, high], least, most))
