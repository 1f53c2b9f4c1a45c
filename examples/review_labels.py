"""List the labels of a text set that are probably wrong, with a suggestion for each.

python examples/review_labels.py tickets.csv --text body --label queue
"""

import argparse
import csv

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer

from rsvm_torch import ConicSVCCV

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", help="a CSV file with a header")
parser.add_argument("--text", default="text", help="the column of texts")
parser.add_argument("--label", default="label", help="the column of labels")
parser.add_argument("--top", type=int, default=20, help="how many rows to list")
args = parser.parse_args()

with open(args.file, newline="", encoding="utf-8-sig") as file:
    reader = csv.DictReader(file, restval="")
    if missing := {args.text, args.label} - set(reader.fieldnames or ()):
        parser.error(f"{args.file} has no column {min(missing)!r}, only {reader.fieldnames}.")
    rows = [row for row in reader if row[args.label]]
texts, labels = [row[args.text] for row in rows], np.array([row[args.label] for row in rows])

model = ConicSVCCV(progress=True).fit(TfidfVectorizer().fit_transform(texts), labels)
disputed = np.flatnonzero(model.suggested_labels_ != labels)
print(f"The model disputes {len(disputed)} of {len(labels)} labels. The most suspect come first.")
for i in disputed[np.argsort(-model.suspect_scores_[disputed])][: args.top]:
    print(f"{labels[i]} -> {model.suggested_labels_[i]}: {texts[i][:100]!r}")
