"""Fine-tune an image model on a folder with a subfolder for each class; save, load and predict.

python examples/fine_tune_pictures.py photos

It needs the extras pretrained and review. If `rsvm review photos` has written photos.reviewed.csv,
it trains on the pictures of that file, and uses its column verified_label.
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

ENDINGS = (".jpg", ".jpeg", ".png", ".webp", ".bmp", ".tif", ".tiff")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("--reviewed", type=Path, help="the default is FOLDER.reviewed.csv, if any")
parser.add_argument("--model", default="facebook/dinov2-small")
parser.add_argument("--size", type=int, default=112, help="in pixels")
parser.add_argument("--epochs", type=int, default=4)
parser.add_argument("--out", type=Path, default="pictures.ckpt", help="the checkpoint to write")
args = parser.parse_args()
L.seed_everything(0)

reviewed = args.reviewed or Path(f"{args.folder.resolve()}.reviewed.csv")
if args.reviewed or reviewed.exists():
    table = pd.read_csv(reviewed, dtype=str, keep_default_na=False, index_col="path")
else:
    files = [file for file in sorted(args.folder.glob("*/*")) if file.suffix.lower() in ENDINGS]
    names = [file.relative_to(args.folder) for file in files]
    table = pd.DataFrame({"label": [name.parts[0] for name in names]}, index=names)
labels = table.reindex(columns=["label", "verified_label"], fill_value="")
labels = labels.map(lambda label: label.strip().casefold() or None).dropna(how="all")
verified = labels["verified_label"]
given = labels["label"].fillna(verified)
paths = [args.folder / name for name in labels.index]

# The verified rows show how the other labels go wrong. Without any, the given labels are as good.
encoder = Encoder(args.model, trainable_layers=2, image_size=args.size)
if verified.notna().any():
    judge = ConicSVCCV().fit(encoder.embed(paths), given, verified_labels=verified)
    targets, classes = judge.label_probabilities_, judge.classes_
else:
    targets, classes = pd.factorize(given, sort=True)
print(f"Training on {len(paths)} pictures, {verified.count()} of them verified")

module = ConicSVMModule(encoder, encoder.out_features, len(classes), lr=1e-4)
pairs = list(zip(paths, targets, strict=True))
trainer = L.Trainer(max_epochs=args.epochs, devices=1, logger=False, enable_checkpointing=False)
trainer.fit(module, DataLoader(pairs, batch_size=32, shuffle=True, collate_fn=encoder.collate))
trainer.save_checkpoint(args.out)
args.out.with_suffix(".json").write_text(json.dumps(classes.tolist()))

# From here on, only those two files, the model's name and the size are needed.
encoder = Encoder(args.model, image_size=args.size)
module = ConicSVMModule.load_from_checkpoint(args.out, backbone=encoder).eval()
classes = json.loads(args.out.with_suffix(".json").read_text())
with torch.no_grad():
    predicted = module(encoder.collate(paths[:5])).argmax(1)
for path, index in zip(paths, predicted.tolist(), strict=False):
    print(f"{classes[index]}: {path}")
