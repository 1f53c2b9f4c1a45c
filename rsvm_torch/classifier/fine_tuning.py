"""Train the encoders so that no row's embedding has seen that row's label.

A network is trained on each of a few folds. A training row gets its embedding from the network that
held it out. So the linear model on top can trust its cross-validation, judge the labels and
calibrate itself, just as on a frozen encoder. New rows go through one network with the mean of the
folds' weights, which is as quick as any one of them and better, since they memorised different
mistakes (Wortsman et al., "Model soups", 2022).

With verified rows a network trains on the judge's soft labels, and then goes on with the verified
rows alone, which unlearns systematic mistakes (Zhu et al., "Weaker than you think", 2023). That can
also overfit, so it is the shorter the more random the mistakes look, and the judge weighs its
held-out predictions against the linear models'.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from rsvm_torch.classifier.columns.embedding import items_of
from rsvm_torch.classifier.reader import EmbeddedTable
from rsvm_torch.classifier.training import FoldTrainer, Schedule
from rsvm_torch.labels import GivenLabels, Judge, as_predictions
from rsvm_torch.linear.preprocessing.groups import together
from rsvm_torch.pretrained import Encoder
from rsvm_torch.pretrained.by_row import RowEncoder
from rsvm_torch.pretrained.freezing import train_last_blocks
from rsvm_torch.support.devices import sent

FOLDS = 3
MOST_VERIFIED_EPOCHS = 8
STATE_BYTES = 2**29  # for the frozen blocks' outputs; rows beyond that are run in full each time


class ColumnEncoder(nn.Module):
    """The embedding of one column, by row. An empty cell has the constant ``fill``."""

    def __init__(
        self, encoder: Encoder, items: Sequence[object], fill: np.ndarray, most_bytes: int
    ) -> None:
        super().__init__()
        self.encoder = RowEncoder(encoder, items, most_bytes)
        self.is_filled = np.array([item is not None for item in items])
        self.fill = torch.tensor(fill, dtype=torch.float32)

    def forward(self, rows: Tensor) -> Tensor:
        # Adding zero times a weight keeps a batch of empty cells differentiable.
        weight = next(own for own in self.parameters() if own.requires_grad)
        fill = sent(self.fill, weight.device).to(weight)
        features = (fill + 0 * weight.flatten()[0]).repeat(len(rows), 1)
        filled = torch.from_numpy(np.flatnonzero(self.is_filled[rows.numpy()]))
        if len(filled):
            features[sent(filled, weight.device)] = self.encoder(rows[filled])
        return features


class Backbone(nn.ModuleList):
    """The embeddings of all the columns, side by side."""

    def forward(self, rows: Tensor) -> Tensor:
        rows = rows.cpu()  # where the items are
        return torch.cat([column(rows) for column in self], 1)


class FineTuning:
    """Trains the encoders of ``table`` in place."""

    def __init__(
        self,
        table: EmbeddedTable,
        labels: GivenLabels,
        trainable_layers: int | None,
        schedule: Schedule,
        groups: np.ndarray | None,
    ) -> None:
        self._table = table
        self._labels = labels
        self._schedule = schedule
        self._groups = groups
        for encoder in table.encoders.values():
            train_last_blocks(encoder, encoder.network.preprocessor.example(), trainable_layers)
        embedded = [own for own in table.features.columns if own.column in table.embeddings]
        self._encoders = {
            own.column: ColumnEncoder(
                table.encoders[own.kind],
                items_of(own),
                table.embeddings[own.column].fill,
                STATE_BYTES // len(embedded),
            )
            for own in embedded
        }
        self._backbone = Backbone(self._encoders.values())

    def run(self, judge: Judge) -> EmbeddedTable:
        """Train on what the judge believes. The known rows get out-of-fold embeddings."""
        known = self._labels.known
        n_classes = len(self._labels.classes)
        folds = list(_folds(judge, self._groups, self._schedule.seed))
        is_verified = self._labels.is_verified[known]
        pretrained = [weight.detach().clone() for weight in _trained(self._backbone)]
        averaged = [torch.zeros_like(weight) for weight in pretrained]
        width = sum(len(own.fill) for own in self._table.embeddings.values())
        held_out = np.empty((len(known), width), np.float32)
        logits = np.empty((len(known), n_classes))

        sizes = [(len(train), int(is_verified[train].sum())) for train, _ in folds]
        schedule = self._schedule._replace(verified_epochs=_verified_epochs(judge))
        with FoldTrainer(self._backbone, width, n_classes, schedule, sizes) as trainer:
            for train, test in folds:
                _load(self._backbone, pretrained)
                trainer.on_all(known[train], _targets(judge, test)[train])
                checked = known[train[is_verified[train]]]
                trainer.on_verified(checked, self._labels.verified[checked])
                held_out[test] = trainer.features(known[test])
                logits[test] = trainer.logits(held_out[test])
                for mean, weight in zip(averaged, _trained(self._backbone), strict=True):
                    mean += weight.detach().to(mean) / len(folds)
            _load(self._backbone, averaged)
            features = trainer.features(np.arange(len(self._labels.given)))
        for column in self._encoders.values():
            column.encoder.release()

        for _, test in folds:  # each network has drifted its own way
            drift = (held_out[test] - features[known[test]]).mean(0)
            features[known[test]] = held_out[test] - drift
        if judge.has_verified_rows:
            judge.consult(as_predictions(logits))
        self._backbone.zero_grad()
        self._backbone.requires_grad_(False).eval()
        return self._table_with(features)

    def _table_with(self, features: np.ndarray) -> EmbeddedTable:
        ends = np.cumsum([len(column.fill) for column in self._encoders.values()])
        embeddings = {}
        parts = np.split(features, ends[:-1], axis=1)
        for (column, encoder), vectors in zip(self._encoders.items(), parts, strict=True):
            fill = vectors[encoder.is_filled].mean(0)
            vectors[~encoder.is_filled] = fill
            embeddings[column] = self._table.embeddings[column]._replace(vectors=vectors, fill=fill)
        return self._table._replace(embeddings=embeddings)


def _folds(
    judge: Judge, groups: np.ndarray | None, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """They share out the classes and the verified rows, and keep duplicates and groups whole."""
    whole = together(judge.originals, groups)
    _, first, source = np.unique(whole, return_index=True, return_inverse=True)
    if len(first) < 2 * FOLDS:
        raise ValueError(
            f"Fine-tuning needs at least {2 * FOLDS} different labelled rows; got {len(first)}. "
            "The rows of a group count as one."
        )
    shuffle = np.random.default_rng(seed).random(len(first))
    classes = np.where(judge.is_verified, judge.verified, judge.given)
    order = np.lexsort((shuffle, classes[first], judge.is_verified[first]))
    fold_of_row = (np.argsort(order) % FOLDS)[source]
    for fold in range(FOLDS):
        yield np.flatnonzero(fold_of_row != fold), np.flatnonzero(fold_of_row == fold)


def _targets(judge: Judge, held_out: np.ndarray) -> np.ndarray:
    """Without verified rows, soft labels gain nothing."""
    if judge.has_verified_rows:
        return judge.beliefs_without(held_out).astype(np.float32)
    return judge.given


def _verified_epochs(judge: Judge) -> int:
    """Verified rows that came with no label show nothing of the mistakes, and get them all."""
    share = judge.verdict.model.systematic if judge.has_verified_rows else 1.0
    return round(MOST_VERIFIED_EPOCHS * share)


def _trained(backbone: nn.Module) -> list[Tensor]:
    """What a fold changes. The statistics are new tensors after each move between devices."""
    tensors: list[Tensor] = [own for own in backbone.parameters() if own.requires_grad]
    for module in backbone.modules():
        if isinstance(module, _BatchNorm) and (not module.affine or module.weight.requires_grad):
            tensors += [own for own in module.buffers() if own.is_floating_point()]
    return tensors


@torch.no_grad()
def _load(backbone: nn.Module, values: Sequence[Tensor]) -> None:
    for weight, value in zip(_trained(backbone), values, strict=True):
        weight.copy_(value)
