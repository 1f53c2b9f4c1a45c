"""What other tools export is reviewed as it comes."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reviews import questionnaire, refusal, review, save_answers
from tiny_models import noisy_picture

PHRASES = {"billing": "card was charged", "delivery": "parcel is late", "login": "code never works"}
NAMES = list(PHRASES)
TRUTH = NAMES * 20
TEXTS = [f"my {PHRASES[name]} in case {i % 7}" for i, name in enumerate(TRUTH)]
GIVEN = ["login", *TRUTH[1:50], *[None] * 10]  # the first is wrong, and the last have none
ROWS = list(enumerate(zip(TEXTS, GIVEN, strict=True)))
HASHES = np.random.default_rng(0).integers(-(2**31), 2**31, 60).tolist()


def label_studio(i, text, label):
    result = [{"value": {"choices": [label]}, "id": f"r{i}x", "from_name": "q", "type": "choices"}]
    annotation = {"id": 3 * i, "completed_by": i % 2, "result": result, "lead_time": i * 7 % 9 / 4}
    return {
        "id": i,
        "annotations": [annotation] * (0 if label is None else 1 + (i == 5)),
        "predictions": [],
        "data": {"text": text},
        "created_at": f"2025-01-{1 + i % 28:02d}T10:00:00.000Z",
        "total_annotations": 1 + (i == 5),
    }


def label_studio_min(i, text, label):
    record = {"text": text, "id": i, "queue": label, "annotator": i % 2, "annotation_id": 7 * i}
    return record | {"updated_at": f"2025-01-{1 + i % 28:02d}", "lead_time": i * 7 % 9 / 4}


def doccano(i, text, label):
    return {"id": i, "text": text, "label": [label] if label else [], "Comments": []}


def prodigy(i, text, label):
    return {
        "text": text,
        "_input_hash": HASHES[i % 21],
        "_task_hash": HASHES[i],
        "options": [{"id": name, "text": name} for name in NAMES],
        "accept": [label or "billing"],
        "answer": "accept" if label else "ignore",
        "_timestamp": 1_700_000_000 + 13 * i * i,
        "_annotator_id": f"set-{i % 2}",
        "_session_id": f"set-{i % 2}",
    }


def saved(name, make):
    records = [make(i, *row) for i, row in ROWS]
    lines = "".join(json.dumps(record) + "\n" for record in records)
    if name.endswith(".zip"):
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr("all.jsonl", lines)
    elif name.endswith(".csv"):
        pd.DataFrame(records).to_csv(name)
    else:
        Path(name).write_text(lines if name.endswith("l") else json.dumps(records, indent=2))
    return name


@pytest.mark.parametrize(
    ("name", "make", "label", "text"),
    [
        ("t.json", label_studio, "annotations.result.value.choices", "data.text"),
        ("t.json", label_studio_min, "queue", "text"),
        ("t.csv", label_studio_min, "queue", "text"),
        ("t.zip", doccano, "label", "text"),
        ("t.csv", doccano, "label", "text"),
        ("t.jsonl", prodigy, "accept", "text"),
    ],
)
def test_an_annotation_tools_export_goes_round_the_loop(name, make, label, text, capsys):
    review(saved(name, make), "--label", label)
    printed = capsys.readouterr().out
    assert "3 classes, 10 rows with no label" in printed
    assert [line for line in printed.splitlines() if "Used as" in line] == [
        f"Used as text: {text!r}"
    ]
    assert questionnaire("t.reviewed.html")["classes"] == NAMES

    [out] = set(Path().glob("t.reviewed.*")) - {Path("t.reviewed.html")}
    first_row = 1 + (out.suffix == ".csv")
    answers = save_answers("t.reviewed.html", lambda row: TRUTH[row - first_row])
    review(out, "--label", label, "--verified", "answers.json", "--out", "second.csv")
    result = pd.read_csv("second.csv")
    assert result.suggested_label.str.strip("[]'\"").tolist() == TRUTH
    assert result.verified_label.notna().sum() == len(answers)


def test_a_field_that_is_not_there_is_refused_with_those_that_are():
    saved("t.json", label_studio)
    for label in ("annotations.label", "annotations"):
        assert "annotations.result.value.choices" in refusal("t.json", "--label", label)


def hugging_face(columns, **features):
    return pa.table(columns, metadata={"huggingface": json.dumps({"info": {"features": features}})})


def test_class_labels_are_shown_by_name_and_written_as_numbers():
    numbers = [NAMES.index(label) if label else -1 for label in GIVEN]
    feature = {"names": NAMES, "_type": "ClassLabel"}
    table = hugging_face({"text": TEXTS, "label": numbers}, label=feature)
    Path("set/data").mkdir(parents=True)
    pq.write_table(table[:25], "set/data/train-00000-of-00002.parquet")
    pq.write_table(table[25:], "set/data/train-00001-of-00002.parquet")
    review("set", "--label", "label")
    assert questionnaire("set.reviewed.html")["classes"] == NAMES

    answers = save_answers("set.reviewed.html", lambda row: TRUTH[row - 1])
    review("set.reviewed.parquet", "--label", "label", "--verified", "answers.json")
    result = pq.read_table("set.reviewed-2.parquet")
    assert result.schema.metadata == table.schema.metadata
    assert result["label"].to_pylist() == numbers
    assert result["suggested_label"].to_pylist() == [NAMES.index(name) for name in TRUTH]
    assert len(result["verified_label"].drop_null()) == len(answers)


def test_pictures_within_a_parquet_file_are_looked_at(image_model):
    colours = ["red", "green"] * 15
    images = []
    for seed, colour in enumerate(colours):
        noisy_picture(colour, seed).save("one.png")
        images.append({"bytes": Path("one.png").read_bytes(), "path": None})
    images[3]["bytes"] = images[3]["bytes"][:40]
    pq.write_table(pa.table({"image": images, "label": colours[:20] + [None] * 10}), "t.parquet")
    assert "pass --encoder" in refusal("t.parquet", "--label", "label")
    review("t.parquet", "--label", "label", "--encoder", image_model)
    result = pq.read_table("t.reviewed.parquet").to_pydict()
    assert result["suggested_label"] == [*colours[:3], None, *colours[4:]]
    assert result["image"] == images
    assert all(own["pictures"] for own in questionnaire("t.reviewed.html")["questions"])


def test_label_studios_uploads_are_found_once_they_are_copied(image_model):
    colours = ["red", "green"] * 6
    paths = [f"/data/upload/1/{seed}.png" for seed in range(12)]
    pd.DataFrame({"image": paths, "choice": colours}).to_csv("t.csv", index=False)
    arguments = "t.csv", "--label", "choice", "--encoder", image_model
    message = refusal(*arguments)
    assert paths[0] in message and str(Path.cwd()) in message and "'upload'" in message
    Path("upload/1").mkdir(parents=True)
    for seed, colour in enumerate(colours):
        noisy_picture(colour, seed).save(f"upload/1/{seed}.png")
    review(*arguments)
    assert pd.read_csv("t.reviewed.csv").suggested_label.tolist() == colours


@pytest.mark.parametrize(("n_flags", "are_left_out"), [(3, True), (2, True), (1, False)])
def test_the_labels_one_hot_siblings_are_left_out(n_flags, are_left_out, capsys):
    flags = pd.get_dummies(GIVEN).iloc[:, :n_flags]
    flags.assign(text=TEXTS, queue=GIVEN).to_csv("t.csv", index=False)
    review("t.csv", "--label", "queue")
    assert ("a column for each class): 'billing'" in capsys.readouterr().out) == are_left_out
