"""Fine-tune a real encoder on right, crowd and flipped labels.

The variable ENCODER names a Hugging Face model or its folder. The manual's figures are for
sentence-transformers/all-MiniLM-L6-v2.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import data
import numpy as np
import pandas as pd
import torch
from common import Bench, main, summary
from noisy_labels import METHODS, PEERS, loss_of
from torch import nn

from rsvm_torch import ConicSVMHead
from rsvm_torch.datasets import flip_labels

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))

ROWS, TEST_ROWS, TOKENS, EPOCHS, RATE = 1500, 1000, 16, 3, 1e-4
LABELS = ("true", "crowd", "40% flipped")


def fine_tuned(
    texts: data.Frame, encoder: str, labels: str, method: str, seed: int
) -> dict[str, float]:
    """The first ``ROWS`` texts are for training, and the others for testing."""
    from fine_tune_encoder import FEATURES, Encoder, loader

    torch.manual_seed(seed)
    words, truth = texts.features.text.tolist(), texts.labels
    flipped = flip_labels(truth, 0.4, random_state=seed)
    y = dict(zip(LABELS, (truth, texts.features.y.to_numpy(), flipped), strict=True))[labels]
    net, K = Encoder(encoder), int(truth.max()) + 1
    head = ConicSVMHead(FEATURES, K) if method == "ConicSVMHead" else None
    top = head or nn.Linear(FEATURES, K)
    criterion = None if head else loss_of(method)
    optimizer = torch.optim.Adam([*net.parameters(), *top.parameters()], RATE, fused=True)

    def features(part: slice, shuffle: bool = False) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        for batch in loader(encoder, words[part], y[part].tolist(), shuffle, TOKENS):
            yield net(batch["input_ids"], batch["attention_mask"]), batch["labels"]

    for _ in range(EPOCHS):
        for rows, target in features(slice(ROWS), shuffle=True):
            (head.loss(rows, target) if head else criterion(top(rows), target)).backward()
            optimizer.step()
            optimizer.zero_grad()
    net.eval()
    with torch.no_grad():
        if head:
            head.fit(*map(torch.cat, zip(*features(slice(ROWS)), strict=True)))
        predicted = torch.cat([top(rows).argmax(1) for rows, _ in features(slice(ROWS, None))])
    return {"error": 100 * np.mean(predicted.numpy() != truth[ROWS:])}


def news(bench: Bench) -> None:
    if bench.quick or not (bench.data and (encoder := os.environ.get("ENCODER"))):
        return bench.show("Fine-tuning", pd.DataFrame({"left out": ["needs --data and ENCODER"]}))
    parts = [
        pd.read_csv(bench.data / f"real/agnews_mv.{part}.csv.gz").sample(count, random_state=0)
        for part, count in (("train", ROWS), ("test", TEST_ROWS))
    ]
    rows = pd.concat(parts).fillna({"y": 0}).astype({"y": int})
    texts = data.Frame("agnews_mv", rows[["text", "y"]], rows.y_true.to_numpy())
    grid = {"texts": [texts], "encoder": [encoder], "labels": LABELS, "method": METHODS}
    runs = bench.run(fine_tuned, seed=bench.seeds(1), peers=PEERS, **grid)
    bench.show("Test error, %", summary(runs, "error", "labels", "method", best="min"))


if __name__ == "__main__":
    main(news)
