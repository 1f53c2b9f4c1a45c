"""Copies of a picture that were resized or saved again, so that their bytes differ.

The embeddings name the candidates. How close is close depends on the encoder, so the pixels decide.
"""

from functools import cache

import numpy as np
from sklearn.neighbors import NearestNeighbors

from rsvm_torch.classifier.columns import ReadColumn

NEIGHBOURS = 3
MOST_PAIRS = 1000  # the closest, whose files are read again
SIDE = 16  # of the thumbnails that are compared
MOST_DIFFERENCE = 0.1  # between them, as a share of their contrast


def resized_copies(
    pictures: ReadColumn, vectors: np.ndarray, rows: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """``(m, 2)`` pairs among ``rows`` that show the same picture, and whose ``labels`` differ."""
    search = NearestNeighbors(n_neighbors=min(NEIGHBOURS, len(rows) - 1)).fit(vectors[rows])
    distances, neighbours = search.kneighbors()
    pairs = np.column_stack([np.repeat(rows, neighbours.shape[1]), rows[neighbours.ravel()]])
    pairs = pairs[np.argsort(distances.ravel(), kind="stable")]
    pairs = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]][:MOST_PAIRS]

    @cache
    def pixels(k: int) -> np.ndarray:
        from rsvm_torch.support.pictures import read_picture  # Pillow comes with the encoder

        column = pictures.column
        assert column.pictures is not None
        picture = read_picture(column.pictures.item(column.cells[k]), 4 * SIDE)
        return np.asarray(picture.resize((SIDE, SIDE)), float)

    def is_copy(one: int, other: int) -> bool:
        try:
            contrast = np.sqrt(pixels(one).var((0, 1)).mean())
            difference = np.sqrt(np.mean((pixels(one) - pixels(other)) ** 2))
        except ValueError:  # the file has changed since it was embedded
            return False
        return bool(difference < MOST_DIFFERENCE * contrast)

    return pairs[np.array([is_copy(*pair) for pair in pairs], bool)]
