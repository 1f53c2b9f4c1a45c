"""``rsvm fit`` trains on the training split alone, and is scored on each other one."""

from collections import defaultdict
from typing import NamedTuple, Self

import numpy as np

from rsvm_torch.classifier import ConicClassifier
from rsvm_torch.classifier.estimator import predict_table
from rsvm_torch.classifier.tables import Column, Table, TableError, is_missing
from rsvm_torch.classifier.tables.spelling import as_name
from rsvm_torch.cli.files.splits import is_training
from rsvm_torch.cli.review.labels import NO_LABEL, Labels
from rsvm_torch.cli.review.result import percent
from rsvm_torch.support.listing import counted, listed


class Splits(NamedTuple):
    """The rows to train on, and by name those of the other splits."""

    training: list[int]
    held_out: dict[str, list[int]]

    @classmethod
    def of(cls, table: Table, column: Column | None) -> Self:
        """A table with one split is all trained on. So is a row that names none."""
        parts = defaultdict(list)
        for row, cell in enumerate(column.cells if column else ()):
            name = as_name(cell)
            parts["" if is_missing(name) else name].append(row)
        if column is None or len(parts) < 2:
            return cls(list(range(len(table))), {})
        held_out = {name: rows for name, rows in parts.items() if name and not is_training(name)}
        training = sorted(row for name in parts.keys() - held_out for row in parts[name])
        if not training:
            raise TableError(
                f"{table.name} has the splits {listed(list(map(repr, parts)))}, and none is for "
                f"training. Name one 'train', or pass --ignore {column.name} to train on them all."
            )
        return cls(training, held_out)

    def description(self) -> str:
        parts = [f"{name!r} ({counted(len(rows), 'row')})" for name, rows in self.held_out.items()]
        return f"Training on {counted(len(self.training), 'row')}. Held out: {listed(parts)}."

    def agreements(
        self, model: ConicClassifier, table: Table, labels: Labels, trained: Labels
    ) -> list[str]:
        """``labels`` are those of the whole ``table``, and the model has the ``trained`` ones."""
        names = dict(zip(trained.values(), trained.classes, strict=True))
        classes = np.array([labels.class_of(names[own]) for own in model.classes_.tolist()])
        current = labels.current
        lines = []
        for name, rows in self.held_out.items():
            labelled = [row for row in rows if current[row] != NO_LABEL]
            predicted = _predicted(model, table.take(labelled))
            is_read = predicted != NO_LABEL
            if is_read.any():
                agrees = classes[predicted[is_read]] == current[labelled][is_read]
                lines.append(
                    f"On the split {name!r} it agrees with {percent(agrees.mean())} of "
                    f"{counted(len(agrees), 'label')}."
                )
        return lines


def _predicted(model: ConicClassifier, table: Table) -> np.ndarray:
    """Indices into the model's classes, or ``NO_LABEL`` for a picture that cannot be read."""
    found = [np.empty(0, int)]
    for piece in predict_table(model, table, is_named=True):
        found.append(piece.probabilities.argmax(1))
        found[-1][list(piece.unreadable)] = NO_LABEL
    return np.concatenate(found)
