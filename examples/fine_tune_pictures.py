"""Fine-tune an image model on a folder with a subfolder for each class; save, load and predict.

python examples/fine_tune_pictures.py photos

It needs the extra pretrained. To use the answers of a review too, run `rsvm fit` instead.
"""

import argparse
from pathlib import Path

from rsvm_torch import ConicClassifier

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("--model", default="auto", help="a Hugging Face name or folder")
parser.add_argument("--epochs", type=int, default=4)
parser.add_argument("--out", default="pictures.model", help="the folder to write")
args = parser.parse_args()

files = sorted(args.folder.glob("*/*"))
paths = [file for file in files if file.suffix.lower() in (".jpg", ".jpeg", ".png")]
model = ConicClassifier(args.model, fine_tune=True, epochs=args.epochs)
model.fit(paths, [path.parent.name for path in paths]).save(args.out)

some = paths[:: len(paths) // 5][:5]
for label, path in zip(ConicClassifier.load(args.out).predict(some), some, strict=True):
    print(f"{label}: {path}")
