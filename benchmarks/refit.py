"""What the Lightning module's refit adds to an epoch of the MNIST CNN, with validation."""

import logging
import time
import warnings
from collections.abc import Callable
from functools import partial

import data
import lightning as L
import numpy as np
import torch
from common import Bench, main, summary
from lightning.pytorch.callbacks import LambdaCallback
from noisy_labels import BATCH, FEATURES, backbone
from torch.utils.data import DataLoader, TensorDataset

from rsvm_torch.lightning import ConicSVMModule

logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="lightning")


class Stopwatch:
    """Adds up the CPU time of keeping a module's sample, and of refitting its head."""

    def __init__(self, module: ConicSVMModule) -> None:
        self.spent = 0.0
        for name in ("copy", "record", "classifier"):
            setattr(module._keeper, name, partial(self.run, getattr(module._keeper, name)))

    def run(self, work: Callable, *arguments: object) -> object:
        start = time.process_time()
        result = work(*arguments)
        self.spent += time.process_time() - start
        return result


def one_run(images: data.Dataset, labels: str, epochs: int, seed: int) -> dict[str, float]:
    rows = data.contaminate(images.split(seed, most_rows=None), labels, seed)
    train, held_out = (
        TensorDataset(torch.tensor(X / images.X.max()).float(), torch.tensor(y))
        for X, y in ((rows.X, rows.y), (rows.X_test, rows.y_test))
    )
    torch.manual_seed(seed)
    module = ConicSVMModule(backbone("CNN", 784), FEATURES, rows.n_classes)
    stopwatch, marks = Stopwatch(module), []

    def mark(*_: object) -> None:
        marks.append((time.process_time(), stopwatch.spent))

    trainer = L.Trainer(
        accelerator="cpu",
        max_epochs=epochs,
        callbacks=[LambdaCallback(on_train_epoch_start=mark, on_fit_end=mark)],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(module, DataLoader(train, BATCH, shuffle=True), DataLoader(held_out, BATCH))
    total, refit = np.diff(marks, axis=0).T
    added = 100 * refit / (total - refit)
    return {
        "median epoch": np.median(added),
        "last epoch": added[-1],
        "whole run": 100 * refit.sum() / (total - refit).sum(),
    }


def cost(bench: Bench) -> None:
    runs = bench.run(
        one_run,
        images=data.load(bench, "MNIST"),
        labels=bench.size(["clean", "40% flipped"], ["clean"]),
        epochs=[bench.size(20, 2)],
        seed=bench.seeds(1),
        timed=True,
    )
    runs = runs.melt(["labels", "seed"], ["median epoch", "last epoch", "whole run"], "over")
    bench.show(
        "What the refit adds to training with validation, %",
        summary(runs, "value", "labels", "over"),
    )


if __name__ == "__main__":
    main(cost)
