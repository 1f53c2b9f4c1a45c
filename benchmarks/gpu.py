"""The layer, large solves and an epoch of ResNet-18 on a GPU, each beside its peers in one run.

Without a GPU, the layers race on the CPU, and the large solves and ResNet are left out.
"""

import logging
import math
import os
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest import mock

import lightning as L
import numpy as np
import peers
import torch
from common import Bench, best_times, main
from scale import generated
from torch import Tensor, nn
from torch.utils.data import DataLoader
from transformers import ResNetConfig, ResNetModel

from rsvm_torch import ConicSVMLayer, solve
from rsvm_torch.lightning import ConicSVMModule
from rsvm_torch.solver.native import choice
from rsvm_torch.support import graphs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from devices import counting, simulation
from problems import episodes

logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="lightning")

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
NAME = torch.cuda.get_device_name() if DEVICE.type == "cuda" else "the CPU"
LAM, HINGE_C, SIGNAL = 3.0, 0.1, 0.5  # those of speed.py
MOST_MOREAU_ROWS = 200  # in a batch; it takes minutes on more
WARM_UPS, MOST_WARM_SECONDS = 8, 2.0
CLASSES, BATCH, EPOCHS = 10, 256, 4
BATCHES = [
    *((*shape, 640, 5, wrong) for shape in ((8, 25), (8, 75), (256, 25)) for wrong in (0.0, 0.4)),
    *((count, 128, 32, 2, 0.0) for count in (1, 10, 256)),
]
TINY_BATCHES = [(2, 6, 8, 3, 0.4), (1, 8, 2, 2, 0.0)]

Layer = Callable[[Tensor], Tensor]  # from X to w
Case = tuple[int, int, int, int, float]  # problems, rows, columns, classes, share of wrong labels


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The best of some runs, each until the device has finished."""

    def finished() -> None:
        work()
        if DEVICE.type == "cuda":
            torch.cuda.synchronize()

    start = time.perf_counter()
    for _ in range(WARM_UPS):  # which start the libraries, and record any graph
        finished()
        if DEVICE.type == "cpu" or time.perf_counter() - start > MOST_WARM_SECONDS:
            break
    return best_times(finished, repeats=repeats)[0]


def gradient(layer: Layer, X: Tensor) -> Tensor:
    """Both passes."""
    rows = X.clone().requires_grad_()
    return torch.autograd.grad(layer(rows).cos().sum(), rows)[0]


def batch_of(case: Case) -> tuple[Tensor, Tensor]:
    """Two classes have the Gaussian rows of speed.py, and more have its episodes."""
    count, n, p, n_classes, wrong = case
    if n_classes > 2:
        X, y = episodes(n, p, signal=SIGNAL, wrong=wrong, count=count, n_classes=n_classes)
    else:
        generator = torch.Generator().manual_seed(0)
        X = torch.randn(count, n, p, dtype=torch.float64, generator=generator)
        y = (X[..., 0] + torch.randn(count, n, generator=generator)).sign()
    return X.to(DEVICE), y.to(DEVICE)


def form_of(case: Case) -> dict[str, object]:
    n_classes = case[3]
    return (
        {"lam": LAM, "n_classes": n_classes} if n_classes > 2 else {"lam": 1.0, "n_classes": None}
    )


def ours(X: Tensor, y: Tensor, lam: float, n_classes: int | None) -> Tensor:
    solution = ConicSVMLayer(lam, n_classes=n_classes)(X, y)
    assert np.all(solution.status == "optimal")
    return solution.w


def described(case: Case) -> str:
    count, n, p, n_classes, wrong = case
    labels = f", {wrong:.0%} wrong" if n_classes > 2 else ""
    return f"{count} × {n} × {p}, {n_classes} classes{labels}"


def race(case: Case, device: str) -> dict[str, object]:
    X, y = batch_of(case)
    count, n, _, K, _ = case
    form = form_of(case)
    conic = partial(ours, y=y, **form)
    C = X.new_full((count, n), HINGE_C)
    layers: dict[str, Layer] = {
        "Ours": conic,
        "Without graphs": mock.patch.dict(os.environ, {graphs.SWITCH: "0"})(conic),
        "On the host": lambda rows: ours(rows.cpu(), y.cpu(), **form).to(DEVICE),
        "qpth": partial(peers.hinge_weights, labels=y, C=C, n_classes=K),
        "Moreau": partial(peers.moreau_conic, y=y, **form),
    }
    if K == 2:
        layers["qpth"] = partial(peers.qpth_hinge, y=y)
    if DEVICE.type == "cpu":
        del layers["Without graphs"], layers["On the host"]
    if count * n > MOST_MOREAU_ROWS:
        del layers["Moreau"]

    row: dict[str, object] = {"Batch": described(case)}
    for name, layer in layers.items():
        try:
            row[f"{name}, s"] = seconds(partial(gradient, layer, X), 1 if name == "Moreau" else 5)
        except Exception as error:  # a peer that does not run on this device costs only its cell
            if name == "Ours":
                raise
            print(f"{name} failed on {described(case)}: {error!r}", file=sys.stderr)
    if "Moreau, s" in row:
        exact = gradient(conic, X)
        error = (gradient(layers["Moreau"], X) - exact).norm() / exact.norm()
        row["Moreau's gradient error"] = f"{error:.0e}"
    return row | {"qpth ÷ ours": row.get("qpth, s", math.nan) / row["Ours, s"]}


def counted(case: Case, device: str) -> dict[str, object]:
    """Without a GPU, on the tests' simulated device."""
    X, y = batch_of(case)
    with simulation() if DEVICE.type == "cpu" else nullcontext(DEVICE) as place:
        X, y = X.to(place), y.to(place)
        with counting() as work:
            gradient(partial(ours, y=y, **form_of(case)), X)
    return {"Batch": described(case), "Waits": len(work.waits), "Operations": len(work.kernels)}


def race_of_methods(case: Case, device: str) -> dict[str, object]:
    X, y = batch_of(case)
    work = partial(gradient, partial(ours, y=y, **form_of(case)), X)
    row: dict[str, object] = {"Batch": described(case)}
    for name, most in (("Interior point", math.inf), ("Newton", 0)):
        with mock.patch.multiple(choice, MOST_ROWS=most, MOST_CPU_ROWS=most):
            row[f"{name}, s"] = seconds(work, 2)
    return row


def one_large(shape: tuple[int, int, int], device: str) -> dict[str, object]:
    """The rows are on each device before the clock starts."""
    X, y, _ = generated("dense", *shape)
    n_classes = shape[2] if shape[2] > 2 else None
    X, y = torch.from_numpy(X), torch.from_numpy(y if n_classes else 2 * y - 1)
    times = []
    for place in (DEVICE, torch.device("cpu")):
        rows, labels = X.to(place), y.to(place)
        solve(rows[:1000], labels[:1000], lam=1.0, n_classes=n_classes)  # starts the libraries
        start = time.perf_counter()
        assert solve(rows, labels, lam=1.0, n_classes=n_classes).gap <= 1e-6
        times.append(time.perf_counter() - start)
    return {
        "Rows × columns, classes": "{:,} × {:,}, {}".format(*shape),
        "Device, s": times[0],
        "CPU, s": times[1],
        "CPU ÷ device": times[1] / times[0],
    }


class ResNet18(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        sizes = {"embedding_size": width, "hidden_sizes": [width * 2**i for i in range(4)]}
        self.network = ResNetModel(ResNetConfig(depths=[2] * 4, layer_type="basic", **sizes))

    def forward(self, pictures: Tensor) -> Tensor:
        return self.network(pictures / 255).pooler_output.flatten(1)


class CrossEntropyModule(L.LightningModule):
    def __init__(self, backbone: nn.Module, in_features: int, n_classes: int) -> None:
        super().__init__()
        self.network = nn.Sequential(backbone, nn.Linear(in_features, n_classes))

    def training_step(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        loss = nn.functional.cross_entropy(self.network(batch[0]), batch[1])
        self.log("train_loss", loss)
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor]) -> None:
        self.log("val_loss", nn.functional.cross_entropy(self.network(batch[0]), batch[1]))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters())


class Clock(L.Callback):
    """The seconds of each epoch's training steps, and from their end to the first of validation."""

    def __init__(self) -> None:
        self.epochs: list[float] = []
        self.refits: list[float] = []
        self.last = 0.0

    def lap(self) -> float:
        if DEVICE.type == "cuda":
            torch.cuda.synchronize()
        before, self.last = self.last, time.perf_counter()
        return self.last - before

    def on_train_epoch_start(self, *_: object) -> None:
        self.lap()

    def on_validation_start(self, *_: object) -> None:
        self.epochs.append(self.lap())

    def on_validation_batch_start(self, *_: object) -> None:
        self.refits.append(self.lap())


def one_training(case: tuple[int, int, int], device: str) -> dict[str, object]:
    """``case`` holds the pictures, their side and the network's width. They are a noisy pattern."""
    count, side, width = case
    torch.manual_seed(0)
    y = torch.arange(count) % CLASSES
    patterns = torch.randint(32, (CLASSES, 3, side, side), dtype=torch.uint8)
    X = patterns[y] + torch.randint(224, (count, 3, side, side), dtype=torch.uint8)
    batches = list(zip(X.split(BATCH), y.split(BATCH), strict=True))

    def timed(module: Callable[..., L.LightningModule]) -> Clock:
        clock = Clock()
        trainer = L.Trainer(
            accelerator=DEVICE.type,
            devices=1,
            max_epochs=EPOCHS,
            num_sanity_val_steps=0,
            callbacks=[clock],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        loaders = (DataLoader(own, batch_size=None) for own in (batches, batches[:1]))
        trainer.fit(module(ResNet18(width), 8 * width, CLASSES), *loaders)
        return clock

    clocks = timed(CrossEntropyModule), timed(ConicSVMModule)
    theirs, conic = (np.median(clock.epochs[1:]) for clock in clocks)
    return {
        "Pictures": f"{count:,} of {side} × {side}",
        "Ours, s": conic,
        "Cross-entropy, s": theirs,
        "Ours ÷ cross-entropy": conic / theirs,
        "Our first epoch, s": clocks[1].epochs[0],
        "Refit before a validation, s": np.median(clocks[1].refits[:-1]),
        "Last refit, s": clocks[1].refits[-1],
    }


def show(bench: Bench, title: str, function: Callable, **grid: list) -> None:
    runs = bench.run(function, **grid, device=[NAME], timed=True)
    bench.show(f"{title}, on {NAME}", runs.drop(columns=[*grid, "device"]))


def lacks_gpu(bench: Bench, part: str) -> bool:
    if is_lacking := DEVICE.type == "cpu" and not bench.quick:
        print(f"\nThe part {part} is left out, since there is no GPU.")
    return is_lacking


def layers(bench: Bench) -> None:
    show(bench, "Both passes through the layer", race, case=bench.size(BATCHES, TINY_BATCHES))


def waits(bench: Bench) -> None:
    show(bench, "What both passes ask of a device", counted, case=bench.size(BATCHES, TINY_BATCHES))


def methods(bench: Bench) -> None:
    sizes = (100, 200, 400) if DEVICE.type == "cpu" else (100, 200, 400, 800)
    cases = [(count, n, 640, 5, 0.4) for count in (1, 8) for n in sizes]
    small = [(1, 6, 8, 3, 0.4)]
    show(bench, "Both passes, by each method", race_of_methods, case=bench.size(cases, small))


def large(bench: Bench) -> None:
    if lacks_gpu(bench, "large"):
        return
    shapes = bench.size([(1_000_000, 100, 2), (100_000, 768, 100)], [(200, 5, 2), (60, 8, 3)])
    show(bench, "Large problems", one_large, shape=shapes)


def resnet(bench: Bench) -> None:
    if lacks_gpu(bench, "resnet"):
        return
    cases = bench.size([(50_000, 32, 64), (10_000, 224, 64)], [(40, 8, 2)])
    title = "ResNet-18: the median epoch after the first, and the head's refits"
    show(bench, title, one_training, case=cases)


if __name__ == "__main__":
    main(layers, waits, methods, large, resnet)
