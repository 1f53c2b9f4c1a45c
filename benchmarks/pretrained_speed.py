"""The time of ``Encoder`` and of fine-tuning with the module, beside the usual tools."""

import logging
import warnings
from dataclasses import replace

import data
import lightning as L
import numpy as np
import raw
import torch
from common import Bench, best_times, main
from fine_tuning import BATCH, EPOCHS, ROWS, linear_layer
from last_blocks import BLOCKS
from sentence_transformers import SentenceTransformer
from torch import Tensor, nn
from torch.utils.data import DataLoader

from rsvm_torch.lightning import ConicSVMModule

RATE = 2e-4
TRAINED_SETS = ("trec_rules", "weather_one")
EMBEDDED_EACH = 100  # texts of each set, which gives a mix of lengths

logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="lightning")


class CrossEntropyModule(L.LightningModule):
    """The usual way to fine-tune."""

    def __init__(self, backbone: nn.Module, in_features: int, n_classes: int, lr: float) -> None:
        super().__init__()
        self.net = nn.Sequential(backbone, linear_layer(in_features, n_classes))
        self.lr = lr

    def training_step(self, batch: tuple[object, Tensor]) -> Tensor:
        inputs, target = batch
        return nn.functional.cross_entropy(self.net(inputs), target)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.lr)


def fine_tuning_seconds(task: data.Dataset, kind: type[L.LightningModule]) -> float:
    torch.manual_seed(0)
    encoder = raw.encoder_for(task.X, BLOCKS)
    module = kind(encoder, encoder.out_features, task.n_classes, lr=RATE)
    pairs = list(zip(task.X[:ROWS], task.y[:ROWS], strict=True))
    loader = DataLoader(pairs, BATCH, shuffle=True, collate_fn=encoder.collate)
    trainer = L.Trainer(accelerator="cpu", max_epochs=EPOCHS, barebones=True)
    return best_times(lambda: trainer.fit(module, loader), repeats=1)[0]


def race_to_fine_tune(task: data.Dataset) -> dict[str, float]:
    theirs = fine_tuning_seconds(task, CrossEntropyModule)
    ours = fine_tuning_seconds(task, ConicSVMModule)
    return {"ConicSVMModule, s": ours, "cross-entropy, s": theirs, "ratio": ours / theirs}


def race_to_embed(task: data.Dataset) -> dict[str, float]:
    encoder = raw.encoder_for(task.X)
    peer = SentenceTransformer(raw.TEXT_ENCODER)
    texts = list(task.X)
    ours, theirs = best_times(
        lambda: encoder.embed(texts, progress=False), lambda: peer.encode(texts), repeats=3
    )
    return {"embed, s": ours, "encode, s": theirs, "ratio": ours / theirs}


def fine_tuning(bench: Bench) -> None:
    title = "A whole fine-tuning, with the refit"
    sets = [task for task in raw.texts(bench) if task.name in TRAINED_SETS]
    if not sets:
        return raw.show_left_out(bench, title)
    bench.show(title, bench.run(race_to_fine_tune, task=sets, timed=True))


def embedding(bench: Bench) -> None:
    title = "Embedding texts of mixed length"
    sets = raw.texts(bench)
    if not sets:
        return raw.show_left_out(bench, title)
    texts = np.concatenate([task.X[:EMBEDDED_EACH] for task in sets])
    mixed = replace(sets[0], name="all sets", X=np.random.default_rng(0).permutation(texts))
    bench.show(title, bench.run(race_to_embed, task=[mixed], timed=True))


if __name__ == "__main__":
    main(fine_tuning, embedding)
