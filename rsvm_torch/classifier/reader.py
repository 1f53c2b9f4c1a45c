"""A table whose columns have been read and embedded, and how to do the same to other rows."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from rsvm_torch.classifier.columns import Featuriser, TableFeatures
from rsvm_torch.classifier.columns.embedding import Embedding, embed
from rsvm_torch.classifier.columns.state import from_state, state_of
from rsvm_torch.classifier.tables import Column, Table
from rsvm_torch.support.arrays import Matrix

if TYPE_CHECKING:
    from rsvm_torch.pretrained import Encoder


class TableReader(NamedTuple):
    """All that a fitted model needs to turn a table into rows of numbers.

    Attributes:
        encoders: by the kind of column that each embeds.
        fills: for each embedded column, in the order of the features, the vector of an empty cell.
    """

    featuriser: Featuriser
    encoders: Mapping[str, "Encoder"]
    fills: Sequence[np.ndarray]

    def state(self) -> dict[str, Any]:
        """The stored form, in which only the encoders are not plain values."""
        featuriser = state_of(self.featuriser)
        return {"featuriser": featuriser, "encoders": dict(self.encoders), "fills": [*self.fills]}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        return cls(from_state(state["featuriser"]), state["encoders"], state["fills"])

    def embed(self, table: Table, features: TableFeatures, progress: bool) -> "EmbeddedTable":
        """The ``features`` are those of the ``table``.

        Without ``fills``, as in training, each is the mean of its column.
        """
        embedded = [own for own in features.columns if own.kind in self.encoders]
        embeddings = {}
        for own, fill in zip_longest(embedded, self.fills):
            encoder = self.encoders[own.kind]
            embeddings[own.column] = embed(table, own, encoder, fill=fill, progress=progress)
        return EmbeddedTable(self.featuriser, features, self.encoders, embeddings)


class EmbeddedTable(NamedTuple):
    """``ConicClassifier`` takes this as ``X`` too, so that the commands can report on each step."""

    featuriser: Featuriser
    features: TableFeatures
    encoders: Mapping[str, "Encoder"]
    embeddings: Mapping[Column, Embedding]

    @property
    def reader(self) -> TableReader:
        columns = (own.column for own in self.features.columns)
        fills = [self.embeddings[column].fill for column in columns if column in self.embeddings]
        return TableReader(self.featuriser, self.encoders, fills)

    @property
    def unreadable(self) -> dict[int, str]:
        """By row, a picture that cannot be read, and why."""
        return {k: why for own in self.embeddings.values() for k, why in own.unreadable.items()}

    def matrix(self) -> Matrix:
        return self.features.matrix(self._vectors)

    def owners(self) -> list[Column]:
        """The column behind each feature."""
        return self.features.owners(self._vectors)

    @property
    def _vectors(self) -> dict[Column, np.ndarray]:
        return {column: own.vectors for column, own in self.embeddings.items()}
