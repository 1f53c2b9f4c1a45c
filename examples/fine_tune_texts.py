"""Fine-tune a text model on labels that may be wrong, then save it, load it and predict.

python examples/fine_tune_texts.py tickets.reviewed.csv --text message --label queue

It needs the extras pretrained and review. It uses the column verified_label if there is one.
"""

import argparse

import pandas as pd

from rsvm_torch import ConicClassifier

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", help="a CSV file with a header")
parser.add_argument("--text", default="text", help="the column of texts")
parser.add_argument("--label", default="label", help="the column of labels")
parser.add_argument("--model", default="auto", help="a Hugging Face name or folder")
parser.add_argument("--epochs", type=int, default=4)
parser.add_argument("--out", default="texts.model", help="the folder to write")
args = parser.parse_args()

table = pd.read_csv(args.file, dtype=str)
labels = table.reindex(columns=[args.label, "verified_label"])
labels = labels.map(lambda label: label.strip().casefold(), na_action="ignore")

model = ConicClassifier(args.model, fine_tune=True, epochs=args.epochs)
model.fit(table[args.text], labels[args.label], verified_labels=labels.verified_label)
print("Estimated accuracy:", model.accuracy_)
model.save(args.out)

texts = table[args.text][:5]
for label, text in zip(ConicClassifier.load(args.out).predict(texts), texts, strict=True):
    print(f"{label}: {text!s:.70}")
