"""The labels of rows of which some have none, and some are verified."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from rsvm_torch.labels.verified import UNVERIFIED, all_classes, verified_indices
from rsvm_torch.support.absent import as_objects, is_absent
from rsvm_torch.support.devices import on_host

UNLABELLED = -1


class GivenLabels(NamedTuple):
    """``given`` and ``verified`` are ``(n,)`` indices into ``classes``, or -1."""

    classes: np.ndarray
    given: np.ndarray
    verified: np.ndarray

    @classmethod
    def read(cls, y: ArrayLike, verified_labels: ArrayLike | None) -> Self:
        """``None`` and NaN are no label."""
        if y is None:
            raise ValueError("This requires y to be passed, but the target y is None.")
        y = on_host(y)
        values = column_or_1d(as_objects(y), warn=True)
        has_label = ~np.array([is_absent(value) for value in values], bool)
        labels = _typed(values[has_label].tolist(), getattr(y, "dtype", None))
        classes = all_classes(labels, verified_labels, len(values))
        if len(classes) < 2:
            found = f"one class, {classes[0].item()!r}" if len(classes) else "no labels"
            raise ValueError(f"y needs at least two classes, but has {found}.")
        given = np.full(len(values), UNLABELLED)
        given[has_label] = np.searchsorted(classes, labels)
        return cls(classes, given, verified_indices(verified_labels, classes, len(values)))

    @property
    def known(self) -> np.ndarray:
        """The rows to train on. A verified label stands in for a missing one."""
        return np.flatnonzero((self.given != UNLABELLED) | self.is_verified)

    @property
    def y(self) -> np.ndarray:
        """Their labels."""
        return np.where(self.given == UNLABELLED, self.verified, self.given)[self.known]

    @property
    def checks(self) -> np.ndarray:
        """Their verified labels. One that stands in for the label shows nothing of the mistakes."""
        return np.where(self.given == UNLABELLED, UNVERIFIED, self.verified)[self.known]

    @property
    def has_given(self) -> np.ndarray:
        """Whether each of them came with a label."""
        return self.given[self.known] != UNLABELLED

    @property
    def is_verified(self) -> np.ndarray:
        return self.verified != UNVERIFIED


def _typed(labels: list[object], dtype: object) -> np.ndarray:
    """An array of the labels' own type, which the missing ones may have hidden."""
    if len({isinstance(label, str) for label in labels}) > 1:
        example = next(label for label in labels if not isinstance(label, str))
        raise ValueError(f"y mixes text with other labels, such as {example!r}. Use one type.")
    found = np.array(labels)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        found = found.astype(dtype)
    assert_all_finite(found, input_name="y")
    if len(found):
        check_classification_targets(found)
    return found
