"""The exceptions that a caller may want to tell apart. Other bad input raises ``ValueError``."""

import numpy as np
from numpy.typing import ArrayLike


class InfeasibleError(ValueError):
    """No classifier meets the budget ``kappa``."""


class ProblemTooLargeError(ValueError):
    """The chosen back end would run out of memory or time on this problem."""


class SolverError(RuntimeError):
    """An external solver is not installed, has no licence, or returned no point."""


class CodeWarning(UserWarning):
    """Numbers such as -999 were taken as missing values.

    Attributes:
        codes: the numbers.
        columns: the index of the column of each.
    """

    def __init__(self, message: str, codes: ArrayLike = (), columns: ArrayLike = ()) -> None:
        super().__init__(message)
        self.codes = np.asarray(codes)
        self.columns = np.asarray(columns)


class NewCodeWarning(CodeWarning):
    """Such numbers turned up in columns that had none in training, and count as measurements."""
