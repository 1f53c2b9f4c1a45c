"""``rsvm review FOLDER``, and a table's column of pictures."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image
from reviews import export, files_in, questionnaire, refusal, review, save_answers
from tiny_models import noisy_picture
from workbooks import as_text

from rsvm_torch.__main__ import main

CLASSES = {"red": "rouge é", "green": "緑", "blue": "=blue"}
MISPLACED = "緑/red 3.PNG"


@pytest.fixture
def photos():
    for colour, name in CLASSES.items():
        Path("photos", name).mkdir(parents=True)
        for seed in range(12):
            noisy_picture(colour, seed).save(f"photos/{name}/{colour} {seed}.PNG")
    Path("photos/rouge é/red 3.PNG").rename(f"photos/{MISPLACED}")
    return Path("photos")


def test_a_misplaced_picture_is_found_and_no_file_is_touched(photos, image_model):
    noisy_picture("green", 50).save(photos / "loose.jpg")
    before = files_in(photos)
    review(photos, "--encoder", image_model)
    result = as_text("photos.reviewed.csv").set_index("path")
    assert result.columns[0] == "label" and len(result) == 37
    assert pd.to_numeric(result.suspect_score).idxmax() == MISPLACED
    assert result.suggested_label[MISPLACED] == "rouge é"
    assert result.loc["loose.jpg", ["label", "suggested_label"]].tolist() == ["", "緑"]
    assert set(result.label) == {"", "rouge é", "緑", "'=blue"}
    assert files_in(photos) == before
    assert '<img src="data:image/jpeg;base64,' in Path("photos.reviewed.html").read_text("utf-8")


def test_what_cannot_be_read_is_named_and_left_out(photos, image_model, capsys, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 50_000)
    Image.new("RGB", (300, 300)).save(photos / "緑/huge.png")
    (photos / "緑/broken.jpg").write_text("not a picture")
    (photos / "緑/notes.txt").write_text("to do")
    (photos / "緑/.DS_Store").write_text("")
    review(photos, "--encoder", image_model)
    printed = capsys.readouterr().out
    assert "緑/huge.png: it has more than 50,000 pixels" in printed
    assert "緑/broken.jpg: it is not a picture" in printed
    assert "緑/notes.txt" in printed and "DS_Store" not in printed
    result = as_text("photos.reviewed.csv").query("suspect_score != ''")
    assert len(result) == 36


def test_answers_outlast_rounds_and_moved_files_and_nothing_is_embedded_again(
    photos, image_model, capsys
):
    review(photos, "--encoder", image_model)
    first = as_text("photos.reviewed.csv")
    truth = [CLASSES[Path(path).name.split()[0]] for path in first.path]
    answers = save_answers("photos.reviewed.html", lambda row: truth[row - 2])
    assert all(
        question["pictures"] for question in questionnaire("photos.reviewed.html")["questions"]
    )
    answered = Path(photos, first.path[answers[0]["row"] - 2].lstrip("'"))
    capsys.readouterr()

    review(photos, "--encoder", image_model, "--verified", "answers.json")
    assert "Embedded 0 pictures" in capsys.readouterr().out
    answered.rename(photos / answered.name)
    review(photos, "--encoder", image_model)
    third = as_text("photos.reviewed-3.csv").set_index("path")
    assert (third.verified_label != "").sum() == len(answers)
    assert third.verified_label[answered.name].lstrip("'") == answers[0]["verified_label"]


def test_the_reviewed_table_of_a_folder_can_be_reviewed(photos, image_model):
    review(photos, "--encoder", image_model)
    review("photos.reviewed.csv", "--label", "label", "--encoder", image_model)
    first = as_text("photos.reviewed.csv")
    second = as_text("photos.reviewed-2.csv")
    assert second.suggested_label.tolist() == first.suggested_label.tolist()


def test_a_column_of_paths_needs_an_encoder(photos, image_model, capsys):
    paths = sorted(photos.glob("*/*"))
    table = pd.DataFrame({"file": paths, "kind": [path.parent.name for path in paths]})
    table.to_csv("t.csv", index=False)
    review("t.csv", "--label", "kind", "--out", "blind.csv")
    assert "'file' names pictures. Pass --encoder" in capsys.readouterr().out
    review("t.csv", "--label", "kind", "--encoder", image_model)
    result = pd.read_csv("t.reviewed.csv")
    assert result.file[result.suspect_score.idxmax()] == f"photos/{MISPLACED}"


def test_a_result_in_another_folder_still_finds_its_pictures(photos, image_model, capsys):
    paths = sorted(path.relative_to(photos) for path in photos.glob("*/*"))
    table = pd.DataFrame({"file": paths, "kind": [path.parent.name for path in paths]})
    table.to_csv(photos / "t.csv", index=False)
    Path("results").mkdir()
    options = "--label", "kind", "--encoder", image_model
    review(photos / "t.csv", *options, "--out", "results/r.csv")
    capsys.readouterr()
    review("results/r.csv", *options)
    assert "36 more were in the cache" in capsys.readouterr().out


def test_a_folder_needs_two_classes_and_a_model_of_images(photos, text_model):
    assert "a model of texts" in refusal(photos, "--encoder", text_model)
    assert "subfolders are the labels" in refusal(photos, "--label", "kind")
    shutil.rmtree(photos / "緑")
    shutil.rmtree(photos / "=blue")
    assert "two or more classes" in refusal(photos)


def test_the_default_encoder_is_announced(photos, capsys):
    review(photos)
    assert "default encoder for pictures, facebook/dinov2-small" in capsys.readouterr().out
    result = pd.read_csv("photos.reviewed.csv")
    assert result.path[result.suspect_score.idxmax()] == MISPLACED


def test_the_folders_below_splits_are_the_classes(photos, image_model, capsys):
    shutil.copytree(photos, "set/train")
    Path("set/test/緑").mkdir(parents=True)
    shutil.copy(photos / "緑/green 1.PNG", "set/test/緑/copy.png")
    noisy_picture("red", 70).save("set/test/new.png")
    review("set", "--encoder", image_model)
    assert "splits: 'test/緑/copy.png' and 'train/緑/green 1.PNG'" in capsys.readouterr().out
    result = as_text("set.reviewed.csv")
    assert result.iloc[:2, :4].to_numpy().tolist() == [
        ["test/new.png", "", "test", "rouge é"],
        ["test/緑/copy.png", "緑", "test", "緑"],
    ]
    review("set.reviewed.csv", "--label", "label", "--encoder", image_model)
    assert "Left out (the split): 'split'" in capsys.readouterr().out


def test_a_linked_folder_is_followed_once(photos, image_model, capsys):
    Path("elsewhere").mkdir()
    noisy_picture("green", 70).save("elsewhere/new.png")
    for name, target in {"a": "elsewhere", "b": "elsewhere", "c": "photos/=blue", "d": "."}.items():
        (photos / "緑" / name).symlink_to(Path(target).resolve())
    review(photos, "--encoder", image_model)
    paths = as_text("photos.reviewed.csv").path
    assert len(paths) == 37 and "緑/a/new.png" in paths.tolist()
    printed = capsys.readouterr().out
    assert all(f"{photos / '緑' / name} is left out" in printed for name in "bcd")


def with_typed(result, labels):
    table = as_text(result).set_index("path")
    table.loc[list(labels), "verified_label"] = list(labels.values())
    table.to_csv(result)


def verified_in(result):
    return as_text(result).query("verified_label != ''").set_index("path").verified_label.to_dict()


FIRST, SECOND = {"緑/green 1.PNG": "rouge é"}, {"rouge é/red 1.PNG": "緑"}


def test_every_result_of_a_folder_counts_until_a_newer_one_has_taken_it_in(photos, image_model):
    options = photos, "--encoder", image_model
    review(*options)
    review(*options, "--out", "mine.csv")
    with_typed("photos.reviewed.csv", FIRST)
    with_typed("mine.csv", SECOND)
    export(photos, "--out", "clean")
    assert {"rouge é/green 1.PNG", "緑/red 1.PNG"} <= files_in("clean").keys()
    review(*options)
    assert verified_in("photos.reviewed-2.csv") == FIRST | SECOND
    with_typed("photos.reviewed-2.csv", dict.fromkeys(FIRST, ""))
    review(*options)
    assert verified_in("photos.reviewed-3.csv") == SECOND


@pytest.mark.parametrize(("reviewed", "fitted"), [("set", "set/train"), ("set/train", "set")])
def test_answers_count_in_a_folder_above_or_below(photos, image_model, reviewed, fitted, capsys):
    shutil.copytree(photos, "set/train")
    Path("set/test/緑").mkdir(parents=True)
    noisy_picture("green", 70).save("set/test/緑/new.png")
    review(reviewed, "--encoder", image_model)
    in_set = {"train/緑/green 1.PNG": "緑", "test/緑/new.png": "緑"}
    with_typed(f"{reviewed}.reviewed.csv", in_set if reviewed == "set" else FIRST)
    capsys.readouterr()
    main(["fit", fitted, "--encoder", image_model, "--out", "model"])
    printed = capsys.readouterr().out
    assert f"from {reviewed}.reviewed.csv" in printed and " 1 verified" in printed
    assert "not used" not in printed


def test_answers_follow_a_renamed_folder_but_not_into_another_task(photos, image_model):
    review(photos, "--encoder", image_model)
    with_typed("photos.reviewed.csv", FIRST)
    shutil.copytree(photos, "copy")
    review("copy", "--encoder", image_model, "--out", "copy.csv")
    assert verified_in("copy.csv") == {}
    photos.rename("pets")
    review("pets", "--encoder", image_model)
    assert verified_in("pets.reviewed.csv") == FIRST
    for k, path in enumerate(sorted(Path("pets").glob("*/*"))):
        Path("sizes", "ab"[k % 2]).mkdir(parents=True, exist_ok=True)
        shutil.copy(path, Path("sizes", "ab"[k % 2]))
    assert "photos.reviewed.csv holds answers" in refusal("sizes", "--encoder", image_model)


def test_the_answers_on_a_class_that_is_away_wait_for_it(photos, image_model, capsys):
    options = photos, "--encoder", image_model, "--out", "r.csv"
    review(*options)
    with_typed("r.csv", FIRST | {"rouge é/red 1.PNG": "rouge é"})
    before = verified_in("r.csv")
    (photos / "緑").rename("away")
    for _ in range(2):
        review(*options)
    assert "'緑/green 1.PNG' ('rouge é')" in capsys.readouterr().out
    Path("away").rename(photos / "緑")
    review(*options)
    assert verified_in("r.csv") == before and not Path("r.aside.json").exists()


def test_an_export_names_what_a_loader_would_get_wrong(photos, image_model, capsys):
    (photos / "=blue").rename(photos / "train")
    review(photos, "--encoder", image_model)
    shutil.copy(photos / "緑/green 1.PNG", photos / "train/twin.png")
    (photos / "緑/green 2.PNG").write_bytes((photos / "緑/green 2.PNG").read_bytes()[:200])
    capsys.readouterr()
    export(photos, "--out", "clean")
    printed = capsys.readouterr().out
    assert "a folder such as 'train' for a split" in printed
    assert "several classes: train/twin.png and 緑/green 1.PNG" in printed
    assert "cannot be read: 緑/green 2.PNG" in printed and "緑/green 2.PNG" not in files_in("clean")
