"""The order in which to ask for labels to be checked."""

import numpy as np
import scipy.special

from rsvm_torch.stats.quantiles import TIE

# A row's weight in the draw is its entropy to this power. A lower one asks for too many labels that
# are right, and a higher one learns too little about the others.
FOCUS = 5


def check_order(
    probabilities: np.ndarray,
    candidates: np.ndarray,
    useful: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """The flagged ``candidates``, drawn without replacement with a preference for uncertain labels.

    The ``probabilities`` of the true labels are taken at a temperature of 2, since systematic
    mistakes leave them overconfident. Rows that are not ``useful`` come last.
    """
    tempered = np.sqrt(probabilities)
    tempered /= tempered.sum(1, keepdims=True)
    entropy = scipy.special.entr(tempered, out=tempered).sum(1)
    arrival = random.exponential(size=len(entropy)) / (entropy**FOCUS + TIE)
    order = np.lexsort((arrival, ~useful))
    return order[candidates[order]]
