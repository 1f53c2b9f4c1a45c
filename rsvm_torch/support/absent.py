"""The ways in which a label or a group is left out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.support.devices import on_host


def is_absent(value: Any) -> bool:
    """``None``, NaN, or pandas' ``NA``, which is neither equal nor unequal to itself."""
    return value is None or str(value != value) != "False"


def as_objects(values: ArrayLike) -> np.ndarray:
    """Python's own values, with ``None`` for one that is masked."""
    return np.array(np.ma.asarray(on_host(values), dtype=object).tolist(), dtype=object)
