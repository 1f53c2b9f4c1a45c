"""Fit the paper's kernel SVM and a forest beside the linear model, and weigh the three."""

import numpy as np

from rsvm_torch.classifier.columns import TEXT
from rsvm_torch.classifier.ensemble import Ensemble, mixed, stack
from rsvm_torch.classifier.forest import grow_forest
from rsvm_torch.classifier.reader import EmbeddedTable
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.features import FeatureSettings
from rsvm_torch.linear.preprocessing.training_set import TrainingSet
from rsvm_torch.linear.search.scope import Scope
from rsvm_torch.linear.search.search import Search
from rsvm_torch.linear.search.splits import Split

# Wider rows are words or embeddings, on which the linear model is hard to beat.
MOST_COLUMNS = 1000
# With fewer, validation cannot tell a pattern from a few wrong labels that lie together.
LEAST_ROWS = 100
LEAST_GROUPS = 20
# The landmarks are saved with the model, so they are pooled and give nobody's row away.
KERNEL = FeatureSettings(kernel="rbf", n_components=200, pool=5)
SCOPE = Scope(kappas=4, families=("convex", "wide"), svms=("wide",), goes_far=True)
FOLDS = 3  # five take half as long again, and gain little
MOST_KERNEL_ROWS = 4000  # more teach so few components little


def is_tabular(table: EmbeddedTable) -> bool:
    return not table.embeddings and any(own.kind != TEXT for own in table.features.columns)


def suits(data: TrainingSet, groups: np.ndarray) -> bool:
    n_rows, n_columns = data.X.shape
    is_enough = n_rows >= LEAST_ROWS and len(np.unique(groups)) >= LEAST_GROUPS
    return is_enough and n_columns <= MOST_COLUMNS


def with_nonlinear(
    alone: Ensemble,
    held_out: np.ndarray,
    data: TrainingSet,
    splits: list[Split],
    groups: np.ndarray,
    random: np.random.Generator,
) -> tuple[Ensemble, np.ndarray]:
    """The uncalibrated ensemble and its held-out scores, from those of the linear model."""
    scores = {"linear": held_out}
    kernel, scores["kernel"] = _fit_kernel(data, splits, groups, random)
    forest, scores["forest"] = grow_forest(data, alone.linear, splits, random)
    members = stack(scores, data.labels, data.evidence(data.weight))
    ensemble = alone._replace(
        members=members,
        kernel=kernel if "kernel" in members else None,
        forest=forest if "forest" in members else None,
    )
    return ensemble, mixed(scores, members)


def _fit_kernel(
    data: TrainingSet, splits: list[Split], groups: np.ndarray, random: np.random.Generator
) -> tuple[LinearModel, np.ndarray]:
    """On a sample of the groups, in these folds. The final model scores the others."""
    is_taken = _sample(groups, data.labels, random)
    taken = np.flatnonzero(is_taken)
    splits = [
        (np.flatnonzero(np.isin(taken, train)), np.flatnonzero(np.isin(taken, test)))
        for train, test in splits
    ]
    settings = KERNEL._replace(random_state=int(random.integers(2**31)))
    splits = [(train, test) for train, test in splits if len(train) and len(test)]
    blend = Search(SCOPE, splits, feature_settings=settings).run(data.take(taken))
    model = blend.model
    scores = np.empty((len(groups), blend.scores.shape[1]))
    scores[is_taken] = blend.scores
    if not is_taken.all():
        scores[~is_taken] = model.scores(data.X[~is_taken])
    return model, scores


def _sample(groups: np.ndarray, labels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """``(n,)`` flags on whole groups, which are enough to be validated and have every class."""
    priority = random.random(len(groups))[groups]
    limit = max(np.sort(priority)[:MOST_KERNEL_ROWS][-1], np.unique(priority)[:LEAST_GROUPS][-1])
    firsts = np.full(labels.max() + 1, np.inf)
    np.minimum.at(firsts, labels, priority)
    return (priority <= limit) | np.isin(priority, firsts)
