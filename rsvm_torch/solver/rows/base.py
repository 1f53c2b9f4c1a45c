"""What the solver and the certificate may ask of ``X``."""

import math
from abc import ABC, abstractmethod

from rsvm_torch.support.arrays import Array


class Rows(ABC):
    """One ``n x p`` matrix that all ``B`` problems share, or one for each of them.

    Attributes:
        n: the number of rows, on all ranks together.
        p: the number of columns.
        whole: whether this process holds every row.
        has_exact_span: whether ``span`` rounds nothing.
        most_order: the order of the largest dense square matrix that may be built from the rows.
        gram_cost: the time of ``gram``. Costs are in the flops of a large matrix product.
    """

    n: int
    p: int
    whole = True
    has_exact_span = False
    most_order: int
    gram_cost: float

    @abstractmethod
    def __getitem__(self, which: Array) -> "Rows":
        """The rows of the problems at some positions. NumPy's spare a device a wait."""

    @abstractmethod
    def scores(self, U: Array) -> Array:
        """``U X'``, from ``(B, m, p)`` to ``(B, m, n)``."""

    @abstractmethod
    def combine(self, M: Array) -> Array:
        """``M X``, from ``(B, m, n)`` to ``(B, m, p)``."""

    @abstractmethod
    def gram(self, weight: Array) -> Array:
        """``(B, p, p)``: ``Σ weight_i x_i x_i'``, for ``(B, n)`` weights that are not negative."""

    @abstractmethod
    def gram_diagonal(self, weight: Array) -> Array:
        """``(B, p)``: the diagonal of ``gram``."""

    @abstractmethod
    def gather(self, index: Array) -> Array:
        """``(B, a, p)``: a dense copy of this process's rows at the ``(B, a)`` positions."""

    @abstractmethod
    def product_cost(self, m: int) -> float:
        """The time of ``scores`` or ``combine``, for one problem."""

    def gram_product(self, weight: Array, D: Array) -> Array:
        """``D @ gram(weight)``, without the matrix."""
        return self.combine(self.scores(D) * weight[:, None])

    def kernel(self) -> Array:
        """``(B or 1, n, n)``: ``XX'``, if the rows are ``whole``."""
        raise NotImplementedError

    def every(self, step: int) -> "Rows":
        """Every ``step``-th row, if the rows are ``whole``."""
        raise NotImplementedError

    def span(self, most_rows: float = math.inf) -> "tuple[Rows, Rows] | None":
        """Narrower rows ``Z`` and orthonormal rows ``Q`` with ``X = ZQ``, if there are such.

        A factorisation is made only of up to ``most_rows`` rows.
        """
        return None

    def total(self, partial: Array) -> Array:
        """Complete a sum over rows, of which this process holds a part."""
        return partial

    def agree(self, value: Array) -> Array:
        """The first rank's ``value``.

        Processors round differently. So whatever steers the solver, and every eigenvector, whose
        sign is arbitrary, must pass through here.
        """
        return value

    def any(self, flags: Array) -> bool:
        """Whether a flag is set, in the first rank's opinion."""
        return bool(self.agree(flags).any())
