"""The folds of ``ConicSVCCV``."""

from collections.abc import Iterable
from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, StratifiedKFold, check_cv

from rsvm_torch.linear.preprocessing.groups import together
from rsvm_torch.linear.preprocessing.training_set import TrainingSet
from rsvm_torch.support.checks import Seed, require_count

Splits: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] | None
Split: TypeAlias = tuple[np.ndarray, np.ndarray]


def make_splits(cv: Splits, data: TrainingSet, groups: ArrayLike | None, seed: Seed) -> list[Split]:
    """Indices of training and held-out rows, for each split that has rows to fit and to score."""
    if cv is None or isinstance(cv, Integral):
        require_count("cv", 5 if cv is None else cv, least=2)
        splits = _stratified(data, groups, 5 if cv is None else int(cv), seed)
    else:
        labels = data.classes[data.labels]
        splits = check_cv(cv).split(data.X, labels, *([] if groups is None else [groups]))
    rows = np.arange(len(data.labels))
    checked = [(rows[train], rows[test]) for train, test in splits]
    usable = [pair for pair in checked if all(data.weight[part].any() for part in pair)]
    if not usable:
        raise ValueError("cv must give a split with weighted rows to train on and to score.")
    return usable


def _stratified(
    data: TrainingSet, groups: ArrayLike | None, n_folds: int, seed: Seed
) -> list[Split]:
    """Shuffled folds that keep duplicates and groups whole, or rows would vouch for each other."""
    whole = together(data.originals, groups)
    _, first, source = np.unique(whole, return_index=True, return_inverse=True)
    labels = data.labels[first]
    if groups is not None and len(first) < 2:
        raise ValueError("All rows are in one group, so none can be held out. Give several groups.")
    if groups is not None and np.bincount(labels).max() < n_folds:  # too few to share out by class
        labels = np.zeros_like(labels)
    n_folds = min(n_folds, np.bincount(labels).max())
    if n_folds < 2:  # with one row of each class, nothing can be held out
        return [(np.arange(len(source)),) * 2]
    folds = StratifiedKFold(n_folds, shuffle=True, random_state=seed).split(labels, labels)
    return [(np.isin(source, train), np.isin(source, test)) for train, test in folds]
