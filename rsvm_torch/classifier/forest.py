"""A random forest (Breiman, 2001), kept as arrays. It finds the rules that a kernel blurs.

scikit-learn grows the trees. Each fold has some of them, which vote on the rows that it holds out.
New rows get the votes of all. scikit-learn's own forest could be stored only by pickle.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.matrices import dense
from rsvm_torch.linear.preprocessing.training_set import TrainingSet
from rsvm_torch.linear.search.splits import Split
from rsvm_torch.support.arrays import Matrix

TREES = 24  # in each fold; more gain little
BAG = 0.75  # of its rows, which is half of them all
MOST_ROWS = 4000  # of one tree, which bounds the time and the model's size
ROWS_AT_ONCE = 1024
LARGEST = 1e30  # entry, so that float32 holds it
LEAF = -1
SMOOTHING = 0.1  # of the votes


class Forest(NamedTuple):
    """The nodes of all the trees, in one list."""

    roots: np.ndarray  # (trees,)
    children: np.ndarray  # (nodes, 2), the second for entries above the threshold; or LEAF
    feature: np.ndarray  # (nodes,)
    threshold: np.ndarray  # (nodes,)
    vote: np.ndarray  # (nodes,) the class of a leaf
    n_classes: int

    def scores(self, X: Matrix, linear: LinearModel) -> np.ndarray:
        """``(n, n_classes)``. The rows are imputed and scaled as for the ``linear`` model."""
        votes = []
        for start in range(0, X.shape[0], ROWS_AT_ONCE):
            rows = _prepared(X[start : start + ROWS_AT_ONCE], linear)
            votes.append(self._votes(rows))
        return _scores(np.concatenate(votes), self.n_classes)

    def state(self) -> dict[str, Any]:
        return self._asdict()

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """A child comes after its parent, or a walk might never end."""
        children = state["children"]
        if ((children != LEAF) & (children <= np.arange(len(children))[:, None])).any():
            raise ValueError("its forest has a circle")
        return cls(**state)

    def _votes(self, rows: np.ndarray) -> np.ndarray:
        """``(n, trees)``. Every row walks down every tree, a level at a time."""
        nodes = np.tile(self.roots, len(rows))
        row_of = np.arange(len(rows)).repeat(len(self.roots))
        walking = np.arange(len(nodes))
        while len(walking := walking[self.children[nodes[walking], 0] != LEAF]):
            at = nodes[walking]
            is_above = rows[row_of[walking], self.feature[at]] > self.threshold[at]
            nodes[walking] = self.children[at, is_above.astype(int)]
        return self.vote[nodes].reshape(len(rows), -1)


def grow_forest(
    data: TrainingSet, linear: LinearModel, splits: list[Split], random: np.random.Generator
) -> tuple[Forest, np.ndarray]:
    """The forest, and its ``(n, n_classes)`` held-out scores."""
    rows = _prepared(data.X, linear)
    trees = []
    votes = np.zeros((len(rows), TREES), np.int32)
    for train, test in splits:
        training = data.without(test)._replace(X=rows).take(train)
        held_out = rows[test]
        for k in range(TREES):
            trees.append(_grown(training, random))
            votes[test, k] = _votes_of(trees[-1])[trees[-1].tree_.apply(held_out)]
    n_classes = len(data.classes)
    return _joined(trees, n_classes), _scores(votes, n_classes)


def _prepared(X: Matrix, linear: LinearModel) -> np.ndarray:
    columns = linear.scaling.apply(linear.missing.filled(X)), linear.missing.indicators(X)
    rows = np.hstack([dense(own) for own in columns]).clip(-LARGEST, LARGEST)
    return np.ascontiguousarray(rows, np.float32)


def _grown(data: TrainingSet, random: np.random.Generator) -> DecisionTreeClassifier:
    """A full tree ignores weights, so a class's weight is its rows' chance to be in the bag."""
    labels = data.labels
    if data.soft_labels is not None:
        labels = data.with_soft_labels(data.soft_labels, random).labels
    chance = data.class_weight[labels]
    bag = np.flatnonzero(random.random(len(labels)) * chance.max() <= chance)
    bag = random.permutation(bag)[: min(math.ceil(BAG * len(bag)), MOST_ROWS)]
    tree = DecisionTreeClassifier(max_features="sqrt", random_state=random.integers(2**31))
    return tree.fit(data.X[bag], labels[bag], check_input=False)


def _votes_of(tree: DecisionTreeClassifier) -> np.ndarray:
    return tree.classes_[tree.tree_.value[:, 0].argmax(1)]


def _joined(trees: list[DecisionTreeClassifier], n_classes: int) -> Forest:
    roots = np.cumsum([0, *(own.tree_.node_count for own in trees[:-1])])
    children = []
    for root, tree in zip(roots, trees, strict=True):
        own = np.column_stack([tree.tree_.children_left, tree.tree_.children_right])
        children.append(np.where(own == LEAF, LEAF, own + root))
    return Forest(
        roots=roots,
        children=np.concatenate(children, dtype=np.int32),
        feature=np.concatenate([own.tree_.feature for own in trees], dtype=np.int32),
        threshold=np.concatenate([own.tree_.threshold for own in trees]),
        vote=np.concatenate([_votes_of(own) for own in trees], dtype=np.int32),
        n_classes=n_classes,
    )


def _scores(votes: np.ndarray, n_classes: int) -> np.ndarray:
    """The logarithm of each class's share of the votes, with a few spread evenly."""
    cells = votes + n_classes * np.arange(len(votes))[:, None]
    counts = np.bincount(cells.ravel(), minlength=len(votes) * n_classes)
    return np.log(counts.reshape(-1, n_classes) / votes.shape[1] + SMOOTHING / n_classes)
