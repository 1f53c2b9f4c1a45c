"""What every kind of column has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rsvm_torch.classifier.columns.cells import Cells


class Values(NamedTuple):
    """What a reading made of some cells."""

    values: Any  # for every row: a float, a vector, tidy text or a picture's digest
    n_missing: int
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Reading(ABC):
    """What one column means. Its fields are its whole state: JSON's types, and arrays."""

    kind: ClassVar[str]

    @abstractmethod
    def read(self, cells: Cells) -> Values:
        """Raise if the cells contradict that meaning."""

    @abstractmethod
    def features(self, values: Any) -> np.ndarray | csr_array:
        """``(n, width)``. Each row depends on its own value alone."""

    def identities(self, values: Any) -> Any:
        """``(n,)`` numbers or texts that are equal for equal values; NaN or empty for none."""
        return values
