"""What every kind of column has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rsvm_torch.columns.cells import Cells


class Values(NamedTuple):
    """What a reading made of some cells. Each row's part depends on its own cell alone."""

    values: Any  # for every row: a float, seconds since 1970, tidy text or a picture's digest
    features: np.ndarray | csr_array  # (n, width)
    n_missing: int
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Reading(ABC):
    """How one column is read. Its fields are its whole state: JSON's types, and arrays."""

    kind: ClassVar[str]

    @abstractmethod
    def read(self, cells: Cells) -> Values: ...
