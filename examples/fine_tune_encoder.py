"""Fine-tune a Hugging Face encoder on texts whose labels may be wrong. It needs transformers.

python examples/fine_tune_encoder.py MODEL_NAME_OR_FOLDER tickets.csv --text message --label queue
"""

import argparse

import lightning as L
import pandas as pd
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader
from transformers import AutoModel, AutoTokenizer

from rsvm_torch.lightning import ConicSVMModule

FEATURES = 32  # the head's solves are quickest on a few dozen


class Encoder(nn.Module):
    """The mean of a text's token states, projected to a few features."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.model = AutoModel.from_pretrained(name).train()
        self.projection = nn.Linear(self.model.config.hidden_size, FEATURES)

    def forward(self, input_ids: Tensor, attention_mask: Tensor) -> Tensor:
        states = self.model(input_ids=input_ids, attention_mask=attention_mask).last_hidden_state
        mask = attention_mask[:, :, None]
        return self.projection((states * mask).sum(1) / mask.sum(1))


def loader(
    name: str, texts: list[str], labels: list[int], shuffle: bool = False, tokens: int = 128
) -> DataLoader:
    tokenizer = AutoTokenizer.from_pretrained(name)

    def batch(rows: list[tuple[str, int]]) -> dict[str, Tensor]:
        some, target = zip(*rows, strict=True)
        inputs = tokenizer(
            list(some), padding=True, truncation=True, max_length=tokens, return_tensors="pt"
        )
        return {**inputs, "labels": torch.tensor(target)}

    return DataLoader(list(zip(texts, labels, strict=True)), 32, shuffle, collate_fn=batch)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="a name on the Hugging Face hub, or a folder")
    parser.add_argument("file", help="a CSV file with a header")
    parser.add_argument("--text", default="text", help="the column of texts")
    parser.add_argument("--label", default="label", help="the column of labels")
    parser.add_argument("--epochs", type=int, default=5)
    parser.add_argument("--lr", type=float, default=1e-4)
    args = parser.parse_args()

    L.seed_everything(0)
    table = (
        pd.read_csv(args.file, usecols=[args.text, args.label], dtype=str).dropna().sample(frac=1)
    )
    texts, (labels, classes) = table[args.text].tolist(), pd.factorize(table[args.label])
    cut = len(texts) // 5
    train = loader(args.model, texts[cut:], labels[cut:].tolist(), shuffle=True)
    held_out = loader(args.model, texts[:cut], labels[:cut].tolist())

    module = ConicSVMModule(Encoder(args.model), FEATURES, len(classes), lr=args.lr)
    trainer = L.Trainer(max_epochs=args.epochs)
    trainer.fit(module, train)
    [scores] = trainer.test(module, held_out, verbose=False)
    print(f"Agreement with the held-out labels, wrong ones included: {scores['test_acc']:.1%}")
