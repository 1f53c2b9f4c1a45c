"""The order in which to ask for labels to be checked: an uncertain one and a random one, in turn.

The uncertain labels teach most about people's slips. But a rule or a model makes its mistakes with
confidence, and only the random rows come upon those.
"""

import numpy as np
import scipy.special

from rsvm_torch.labels.quantiles import TIE

# A row's weight in the draw is its entropy to this power. A lower one asks for too many labels that
# are right, and a higher one learns too little about the others.
FOCUS = 5


def check_order(
    probabilities: np.ndarray,
    candidates: np.ndarray,
    useful: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """The flagged ``candidates``. Those that are not ``useful`` come last.

    The ``probabilities`` of the true labels are taken at a temperature of 2, since systematic
    mistakes leave them overconfident.
    """
    tempered = np.sqrt(probabilities)
    tempered /= tempered.sum(1, keepdims=True)
    entropy = scipy.special.entr(tempered, out=tempered).sum(1)
    uncertain = random.exponential(size=len(entropy)) / (entropy**FOCUS + TIE)
    uniform = random.random(len(entropy))

    def ranks(arrival: np.ndarray) -> np.ndarray:
        return np.argsort(np.lexsort((arrival, ~useful, ~candidates)))

    turns = np.minimum(2 * ranks(uncertain), 2 * ranks(uniform) + 1)
    return np.argsort(turns)[: candidates.sum()]
