"""How many labels are random, as far as held-out scores can tell.

Random labels and overlapping classes both make a classifier wrong. They differ among its surest
rows: overlap fades there, and random labels leave a floor (Liu and Tao, 2016). So labels count as
random only if the likelihood shows such a floor. Its height is also read off those rows, since the
likelihood alone tends to put it too low.
"""

import numpy as np

from rsvm_torch.labels.calibration import MODEL_DOUBT, NOISY, REMOTE, Calibration, calibrate
from rsvm_torch.labels.quantiles import quantile
from rsvm_torch.labels.scores import by_class

LEAST_GAIN = 0.5  # in nats, over the likelihood of labels that are all right
# Two kinds of scores gain by chance: those that are about as sure of every row, as from one weak
# flag, and those that say so little that they fit the highest share best. They must gain this many
# nats times their share.
NOISE_COST = 10.0
MOST_NOISE = 0.6  # a higher share would overrule the labels for nothing
SUREST = 0.2  # of the rows
# Where the next two fifths have more mistakes, overlap is still fading. For Gaussian classes it
# would go on to fade by about this many times the difference.
FADING = 2.0
# In place of MODEL_DOUBT for a network or an ensemble, which is seldom confidently wrong.
FLEXIBLE_DOUBT = 0.02


def shows_noise(scores: np.ndarray, labels: np.ndarray, weight: np.ndarray) -> bool:
    return _likeliest(scores, labels, weight).noise > NOISY


def allowing_for_noise(
    scores: np.ndarray, labels: np.ndarray, weight: np.ndarray, is_noisy: bool = False
) -> Calibration:
    """``is_noisy`` says that another model's scores show noise, which these may have absorbed."""
    found = _likeliest(scores, labels, weight)
    if not (is_noisy or found.noise > NOISY):
        return found
    floor = min(_floor(scores, labels, weight), MOST_NOISE)
    return calibrate(scores, labels, weight, floor, floor) if floor > found.noise else found


def for_prediction(
    scores: np.ndarray,
    labels: np.ndarray,
    weight: np.ndarray,
    model_doubt: float = MODEL_DOUBT,
    is_noisy: bool = False,
) -> Calibration:
    """That calibration, with the labels' noise taken out of its probabilities."""
    found = allowing_for_noise(scores, labels, weight, is_noisy)
    return found._replace(doubt=min(found.noise, model_doubt))


def _likeliest(scores: np.ndarray, labels: np.ndarray, weight: np.ndarray) -> Calibration:
    noisy = calibrate(scores, labels, weight, MOST_NOISE)
    clean = calibrate(scores, labels, weight, REMOTE)
    gain = weight @ (clean.log_loss(scores, labels) - noisy.log_loss(scores, labels))
    margins = _margins(scores)
    low, high = (quantile(margins, level, weight) for level in (SUREST / 2, 1 - SUREST / 2))
    is_telling = high > 2 * low and noisy.noise < MOST_NOISE
    return noisy if gain > (LEAST_GAIN if is_telling else NOISE_COST * noisy.noise) else clean


def _floor(scores: np.ndarray, labels: np.ndarray, weight: np.ndarray) -> float:
    """The share of random labels that would explain the mistakes beyond the surest rows."""
    order = np.argsort(-_margins(scores), kind="stable")
    is_wrong = by_class(scores).argmax(1) != labels
    rows = np.append(0, weight[order].cumsum()) / weight.sum()
    mistakes = np.append(0, (weight * is_wrong)[order].cumsum()) / weight.sum()
    ends = np.array([0, SUREST, 3 * SUREST])
    surest, following = np.diff(np.interp(ends, rows, mistakes)) / np.diff(ends)
    floor = surest - FADING * max(following - surest, 0)
    return float(floor / (1 - 1 / by_class(scores).shape[1]))


def _margins(scores: np.ndarray) -> np.ndarray:
    """``(n,)`` the lead of each row's first class over its second."""
    second, first = np.partition(by_class(scores), -2, axis=1)[:, -2:].T
    return first - second
