"""The order in which to ask for labels to be checked: an uncertain one and a random one, in turn.

The uncertain labels teach most about people's slips. But a rule or a model makes its mistakes with
confidence, and only the random rows come upon those.

The random rows come in the order of their *lots*, which depend only on the seed and on each
row's content. So a later fit, even on a sorted table, can tell which of its checks were random:
they are the rows with the lowest lots.
"""

from numbers import Integral

import numpy as np
import scipy.special
import scipy.stats

from rsvm_torch.labels.quantiles import TIE
from rsvm_torch.support.checks import Seed

# A row's weight in the draw is its entropy to this power. A lower one asks for too many labels that
# are right, and a higher one learns too little about the others.
FOCUS = 5
LEAST_ANSWERED = 0.75  # of the rows with the lowest lots; the others were skipped
LEAST_DRAWN = 0.25  # of the checks were drawn by lot if they followed our order, of which half are
SIGNIFICANCE = 0.01  # at which checks are told from a random sample


def draw_lots(contents: np.ndarray, seed: Seed) -> np.ndarray:
    """``(n,)`` in [0, 1), from a 64-bit hash of each row. Equal rows get different lots.

    Only a whole number seeds them, since a later fit must draw the same ones.
    """
    salt = mixed_bits(np.array([seed if isinstance(seed, Integral) else 0]))
    contents = contents.astype(np.uint64) ^ salt
    occurrence = scipy.stats.rankdata(contents, "ordinal") - scipy.stats.rankdata(contents, "min")
    return mixed_bits(mixed_bits(contents) + occurrence.astype(np.uint64)) / 2.0**64


def mixed_bits(values: np.ndarray) -> np.ndarray:
    """One step of SplitMix64 (Steele, Lea and Flood, 2014), which scatters similar values."""
    bits = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def check_order(
    probabilities: np.ndarray,
    candidates: np.ndarray,
    lots: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """The flagged ``candidates``. Those whose lot is infinite come last.

    The ``probabilities`` of the true labels are taken at a temperature of 2, since systematic
    mistakes leave them overconfident.
    """
    tempered = np.sqrt(probabilities)
    tempered /= tempered.sum(1, keepdims=True)
    entropy = scipy.special.entr(tempered, out=tempered).sum(1)
    uncertain = random.exponential(size=len(entropy)) / (entropy**FOCUS + TIE)

    def ranks(arrival: np.ndarray) -> np.ndarray:
        return np.argsort(np.lexsort((arrival, np.isinf(lots), ~candidates)))

    turns = np.minimum(2 * ranks(uncertain), 2 * ranks(lots) + 1)
    return np.argsort(turns)[: candidates.sum()]


def random_checks(
    given: np.ndarray, verified: np.ndarray, lots: np.ndarray, in_label: np.ndarray
) -> np.ndarray:
    """The verified rows that are a random sample.

    Those are the ones that were drawn by lot. Checks that the user chose count too, if nothing
    tells them from a random sample. ``in_label`` is each row's probability of its given label.
    """
    order = np.argsort(lots)[: np.isfinite(lots).sum()]
    is_checked = verified[order] >= 0
    n_drawn = np.append(0.0, np.cumsum(is_checked - LEAST_ANSWERED)).argmax()
    drawn = order[:n_drawn][is_checked[:n_drawn]]
    checked = order[is_checked]
    if len(drawn) >= LEAST_DRAWN * len(checked):
        return drawn
    others = order[~is_checked]
    only_corrections = (verified[checked] != given[checked]).all()
    is_alike = _are_alike(in_label, given, checked, others)
    return checked if is_alike and not only_corrections else drawn


def _are_alike(
    in_label: np.ndarray, given: np.ndarray, some: np.ndarray, others: np.ndarray
) -> bool:
    """Whether two sets of rows are as suspect as each other, and have the same labels."""
    by_suspicion = scipy.stats.ks_2samp(in_label[some], in_label[others], method="asymp")
    counts = np.array(
        [np.bincount(given[own], minlength=given.max() + 1) for own in (some, others)]
    )
    by_label = scipy.stats.chi2_contingency(counts[:, counts.any(0)])
    return bool(min(by_suspicion.pvalue, by_label.pvalue) > SIGNIFICANCE)
