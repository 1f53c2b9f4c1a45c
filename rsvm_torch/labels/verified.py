"""What a few verified labels say about all the others.

With ``L`` a row's held-out log probabilities and ``g`` its given label, the verified rows fit

    P(true label = k) = softmax_k(a L_k + c [k = g] + b_k + T_gk)

The prior is centred on labels that go wrong at random, so few verified rows change little. The
model is conditional on all by which ``check_order`` picks rows, so that choice does not bias it.
Recording only the corrections does: every label then looks wrong. So if hardly any verified row
confirms its label, those rows are taken as plain corrections, and the prior stands.
"""

import numpy as np
import scipy.optimize
import scipy.special
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from rsvm_torch.stats.calibration import NOISY, REMOTE, Calibration
from rsvm_torch.support.checks import Seed

UNVERIFIED = -1
PRECISION = 0.3  # of the prior on each of those parameters
# A verified row counts up to this many times, which it reaches when one label in so many is wrong.
MOST_WEIGHT = 4.0


def verified_indices(verified_labels: ArrayLike | None, classes: np.ndarray, n: int) -> np.ndarray:
    """``(n,)`` each row's verified class, or ``UNVERIFIED``."""
    found = np.full(n, UNVERIFIED)
    if verified_labels is None:
        return found
    values: np.ma.MaskedArray = np.ma.asarray(verified_labels, dtype=object)
    if values.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"verified_labels must have one entry for each of the {n} rows of y, with None or NaN "
            f"for a row that is not verified; got shape {values.shape}."
        )
    index = {label: k for k, label in enumerate(classes.astype(object))}
    for row, value in enumerate(values.ravel().tolist()):
        if value is None or str(value != value) != "False":  # pandas' NA is neither true nor false
            continue
        if value not in index:
            raise ValueError(
                f"verified_labels[{row}] is {value!r}, which is no class of y. The classes are "
                f"{classes.tolist()}."
            )
        found[row] = index[value]
    return found


def corrected(
    scores: np.ndarray, calibration: Calibration, given: np.ndarray, verified: np.ndarray
) -> np.ndarray:
    """``(n, classes)`` the probability of each true label, from held-out ``scores``."""
    L = np.log(calibration.softmax(scores) + REMOTE)
    K = L.shape[1]
    known = np.flatnonzero(verified != UNVERIFIED)
    G = np.eye(K)[given]
    truth = np.eye(K)[verified[known]]
    noise = max(calibration.noise, NOISY)
    prior = np.r_[1.0, np.log(1 + K * (1 - noise) / noise), np.zeros(K + K * K)]

    def log_probabilities(parameters: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        a, c, b, T = np.split(parameters, [1, 2, 2 + K])
        logits = a * L[rows] + c * G[rows] + b + T.reshape(K, K)[given[rows]]
        return scipy.special.log_softmax(logits, 1)

    def log_loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_probabilities(parameters, known)
        pull = PRECISION * (parameters - prior)
        excess = np.exp(logs) - truth
        slopes = np.vdot(excess, L[known]), np.vdot(excess, G[known]), excess.sum(0)
        gradient = np.r_[*slopes, (G[known].T @ excess).ravel()]
        return pull @ (parameters - prior) / 2 - np.vdot(logs, truth), gradient + pull

    fitted = prior
    if np.vdot(truth, G[known]) > NOISY * len(known):
        fitted = scipy.optimize.minimize(log_loss, prior, jac=True, method="L-BFGS-B").x
    probabilities = np.exp(log_probabilities(fitted, slice(None)))
    probabilities[known] = truth
    return probabilities


def emphasis(probabilities: np.ndarray, given: np.ndarray, verified: np.ndarray) -> np.ndarray:
    """``(n,)`` factors on the weights. Among right labels, a verified one is nothing special."""
    wrong = 1 - probabilities[np.arange(len(given)), given].mean()
    extra = (MOST_WEIGHT - 1) * min(MOST_WEIGHT * wrong, 1.0)
    return 1 + extra * (verified != UNVERIFIED)


def own_stream(seed: Seed) -> np.random.Generator:
    """Not the seed's usual numbers, which may be the very ones that made the labels wrong."""
    return np.random.default_rng(check_random_state(seed).randint(2**31))


def drawn(probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """``(n,)`` a label for each row. Validation on these is right on average."""
    return (probabilities.cumsum(1)[:, :-1] <= random.random((len(probabilities), 1))).sum(1)


def check_order(
    probabilities: np.ndarray, verified: np.ndarray, useful: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """The rows that are not verified, drawn one by one with a taste for uncertain labels.

    The top suspects alone would teach nothing about the rest. The ``probabilities`` are tempered,
    since consistent mistakes leave them too sure. Rows that are not ``useful`` come last.
    """
    tempered = np.sqrt(probabilities) / np.sqrt(probabilities).sum(1, keepdims=True)
    taste = scipy.special.entr(tempered).sum(1) ** 2 + REMOTE
    order = np.lexsort((random.exponential(size=len(taste)) / taste, ~useful))
    return order[verified[order] == UNVERIFIED]


def mistaken_rows(probabilities: np.ndarray, given: np.ndarray) -> np.ndarray:
    """``(true, given)``: how many rows are expected to have each wrong label."""
    unit = np.eye(probabilities.shape[1])
    return probabilities.T @ unit[given] * (1 - unit)
