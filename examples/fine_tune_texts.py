"""Fine-tune a text model on labels that may be wrong, then save it, load it and predict.

python examples/fine_tune_texts.py tickets.reviewed.csv --text message --label queue

It needs the extras pretrained and review. It uses the column verified_label if there is one.
"""

import argparse
import json
from pathlib import Path

import lightning as L
import pandas as pd
import torch
from torch.utils.data import DataLoader

from rsvm_torch import ConicSVCCV
from rsvm_torch.lightning import ConicSVMModule
from rsvm_torch.pretrained import Encoder

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", help="a CSV file with a header")
parser.add_argument("--text", default="text", help="the column of texts")
parser.add_argument("--label", default="label", help="the column of labels")
parser.add_argument("--model", default="sentence-transformers/all-MiniLM-L6-v2")
parser.add_argument("--epochs", type=int, default=4)
parser.add_argument("--out", type=Path, default="texts.ckpt", help="the checkpoint to write")
args = parser.parse_args()
L.seed_everything(0)

# Labels that differ only in case or spaces are one class, as in the review.
table = pd.read_csv(args.file, dtype=str, keep_default_na=False)
labels = table.reindex(columns=[args.label, "verified_label"], fill_value="")
labels = labels.map(lambda label: label.strip().casefold() or None).dropna(how="all")
verified = labels["verified_label"]
given = labels[args.label].fillna(verified)
texts = table[args.text][labels.index].tolist()

# The verified rows show how the other labels go wrong. Without any, the given labels are as good.
encoder = Encoder(args.model, trainable_layers=2)
if verified.notna().any():
    judge = ConicSVCCV().fit(encoder.embed(texts), given, verified_labels=verified)
    targets, classes = judge.label_probabilities_, judge.classes_
else:
    targets, classes = pd.factorize(given, sort=True)
print(f"Training on {len(texts)} texts, {verified.count()} of them verified")

module = ConicSVMModule(encoder, encoder.out_features, len(classes), lr=2e-4)
pairs = list(zip(texts, targets, strict=True))
trainer = L.Trainer(max_epochs=args.epochs, devices=1, logger=False, enable_checkpointing=False)
trainer.fit(module, DataLoader(pairs, batch_size=32, shuffle=True, collate_fn=encoder.collate))
trainer.save_checkpoint(args.out)
args.out.with_suffix(".json").write_text(json.dumps(classes.tolist()))

# From here on, only those two files and the model's name are needed.
encoder = Encoder(args.model)
module = ConicSVMModule.load_from_checkpoint(args.out, backbone=encoder).eval()
classes = json.loads(args.out.with_suffix(".json").read_text())
with torch.no_grad():
    predicted = module(encoder.collate(texts[:5])).argmax(1)
for text, index in zip(texts, predicted.tolist(), strict=False):
    print(f"{classes[index]}: {text[:70]}")
