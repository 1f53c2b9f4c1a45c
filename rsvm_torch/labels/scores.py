"""Decision scores: one column with two classes, and otherwise one for each class."""

import numpy as np


def class_indices(scores: np.ndarray) -> np.ndarray:
    """The index of the class that each row of ``(..., n, K)`` scores chooses."""
    return (scores[..., 0] > 0).astype(int) if scores.shape[-1] == 1 else scores.argmax(-1)


def by_class(scores: np.ndarray) -> np.ndarray:
    """``(n, K)`` scores with a column for each class, also where there are only two."""
    return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores
