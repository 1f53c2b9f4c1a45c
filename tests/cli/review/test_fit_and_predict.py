"""``rsvm fit`` and ``rsvm predict``."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from raw_rows import colours, opinions, orders, ring
from reviews import review, save_answers

from rsvm_torch import ConicClassifier
from rsvm_torch.__main__ import main
from rsvm_torch.classifier import prediction

WRITERS = {
    ".csv": lambda table, path: table.to_csv(path, index=False),
    ".xlsx": lambda table, path: table.to_excel(path, index=False),
    ".jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    ".parquet": lambda table, path: table.to_parquet(path),
}
READERS = {
    ".csv": pd.read_csv,
    ".xlsx": pd.read_excel,
    ".jsonl": lambda path: pd.read_json(path, lines=True),
    ".parquet": pd.read_parquet,
}


def rsvm(line, *more):
    main([*line.split(), *more])


def refusal(line):
    with pytest.raises(SystemExit) as stop:
        rsvm(line)
    return stop.value.code


@pytest.fixture
def fitted():
    table, y = orders()
    table.assign(fate=y).to_csv("t.csv", index=False)
    rsvm("fit t.csv --label fate --out model")


@pytest.mark.parametrize("suffix", WRITERS)
def test_new_rows_get_two_columns_in_any_format(fitted, suffix, monkeypatch):
    monkeypatch.setattr(prediction, "PIECE_ROWS", 70)
    new, truth = orders(seed=1)
    WRITERS[suffix](new, f"new{suffix}")
    rsvm(f"predict model new{suffix}")
    found = READERS[suffix](f"new.predicted{suffix}")
    pd.testing.assert_frame_equal(found.iloc[:, :-2], new, check_dtype=False)
    expected = ConicClassifier.load("model").predict_proba(new).max(1)
    np.testing.assert_allclose(found.predicted_probability, expected, atol=1e-6)
    assert np.mean(found.predicted_label == truth) > 0.95

    rsvm(f"predict model new.predicted{suffix} --out again{suffix}")
    pd.testing.assert_frame_equal(READERS[suffix](f"again{suffix}"), found)


def test_fit_uses_the_checks_and_none_of_the_added_columns(capsys):
    texts, y, truth = opinions(200)
    pd.DataFrame({"text": texts, "opinion": y}).to_csv("t.csv", index=False)
    rsvm("fit t.csv --label opinion --out model")
    assert "This is not its accuracy" in capsys.readouterr().out
    review("t.csv", "--label", "opinion")
    save_answers("t.reviewed.html", lambda row: truth[row - 2])
    review("t.reviewed.csv", "--label", "opinion", "--verified", "answers.json", "--out", "2.csv")
    rsvm("predict model 2.csv --out 3.csv")
    for source in ("t.reviewed.csv --verified answers.json", "3.csv"):
        rsvm(f"fit {source} --label opinion --out model")
        assert "Estimated accuracy against the true labels" in capsys.readouterr().out
        model = ConicClassifier.load("model")
        assert model.feature_names_in_.tolist() == ["text"] and model.score(texts, truth) == 1


def test_fit_prints_a_line_for_each_class(capsys):
    table, y = orders()
    table.assign(fate=y).to_csv("t.csv", index=False)
    rsvm("fit t.csv --label fate --out model")
    assert "against the given labels:\n    'keep': precision" in capsys.readouterr().out
    table.assign(fate=y, verified_label=y).to_csv("t.csv", index=False)
    rsvm("fit t.csv --label fate --out model")
    model = ConicClassifier.load("model")
    line = f"'return': precision {model.precision_[1]:.0%}, recall {model.recall_[1]:.0%}"
    assert line in capsys.readouterr().out


def test_below_the_threshold_the_label_stays_empty(fitted, capsys):
    orders(seed=1)[0].to_csv("new.csv", index=False)
    rsvm("predict model new.csv --threshold 0.9")
    found = pd.read_csv("new.predicted.csv")
    is_unsure = found.predicted_probability < 0.9
    assert 0 < is_unsure.sum() < len(found) and found.predicted_probability.notna().all()
    assert found.predicted_label.isna().equals(is_unsure)
    assert f"Left {is_unsure.sum()} labels empty" in capsys.readouterr().out
    assert refusal("predict model new.csv --threshold 90")
    assert "from 0 to 1" in capsys.readouterr().err


def test_the_review_and_the_fit_are_nonlinear_unless_that_is_forbidden():
    X, truth = ring(300)
    pd.DataFrame(X).add_prefix("x").assign(side=truth).to_csv("t.csv", index=False)
    for kernel, is_learned in (("auto", True), ("linear", False)):
        rsvm(f"review t.csv --label side --kernel {kernel} --out {kernel}.csv")
        assert (pd.read_csv(f"{kernel}.csv").suspect_score.mean() < 0.2) == is_learned
        rsvm(f"fit t.csv --label side --kernel {kernel} --out model")
        assert (ConicClassifier.load("model").agreement_ > 0.9) == is_learned
    assert "--kernel linear" in Path("linear.html").read_text("utf-8")


def test_a_prompt_is_kept_by_the_model_and_by_its_next_fit(text_model):
    texts, _, truth = opinions(30)
    pd.DataFrame({"text": texts, "opinion": truth}).to_csv("t.csv", index=False)
    rsvm("fit t.csv --label opinion --out model --encoder", text_model, "--prompt", "film: ")
    model = ConicClassifier.load("model")
    assert model.encoder.prompt == "film: "
    expected = model.predict_proba(texts)
    np.testing.assert_allclose(model.fit(texts, truth).predict_proba(texts), expected, atol=1e-4)


@pytest.mark.parametrize(
    "content",
    [
        "text\nbad film\ngood film\n",
        'message\n"a bad, bad film"\na good film\n',
        "text\nbad, really\ngood, truly\n",
        "id,comment\n1,such a bad long film\n2,this is a good film\n",
    ],
)
def test_a_model_of_a_list_of_texts_finds_their_column(content):
    texts, _, truth = opinions(30)
    ConicClassifier().fit(texts, (truth == "liked").astype(int)).save("model")
    Path("new.csv").write_text(content)
    rsvm("predict model new.csv --out out.jsonl")
    assert READERS[".jsonl"]("out.jsonl").predicted_label.tolist() == [0, 1]


def test_the_options_of_reading_and_whole_numbers_as_classes():
    table, y = orders()
    table.assign(fate=(y == "keep") * 7).to_csv("t.csv", index=False, header=False, sep=";")
    rsvm("fit t.csv --no-header --label 5 --ignore 4 --out model")
    assert ConicClassifier.load("model").classes_.tolist() == [0, 7]
    rsvm("predict model t.csv --no-header --encoding cp1252")
    found = pd.read_csv("t.predicted.csv", sep=";")
    assert 0.7 < np.mean(found.predicted_label == found["column 5"]) < 0.9


def test_a_folder_is_fine_tuned_and_a_loose_one_is_predicted(image_model, capsys):
    images, names = colours()
    for k, (image, name) in enumerate(zip(images, names, strict=True)):
        for folder in (Path("photos", name), Path("new")):
            folder.mkdir(parents=True, exist_ok=True)
            image.save(folder / f"{k:02}.png")
    for folder in ("photos/red", "new"):
        Path(folder, "broken.png").write_text("no picture")
    rsvm("fit photos --fine-tune --out model --encoder", image_model)
    rsvm("predict model new")
    assert "These pictures get no prediction. broken.png" in capsys.readouterr().out
    found = pd.read_csv("new.predicted.csv", keep_default_na=False)
    assert found.predicted_label.tolist() == [*names, ""]
    assert ConicClassifier.load("model").predict(images).tolist() == names.tolist()


def test_refusals_touch_no_file(fitted):
    table, y = orders()
    table.drop(columns="shop").to_csv("short.csv", index=False)
    table.assign(verified_label=y).to_csv("checked.csv", index=False)
    table.assign(fate=y).drop(columns="note").to_csv("numbers.csv", index=False)
    ConicClassifier().fit(table[["price"]].to_numpy(), y).save("matrix")
    before = sorted(os.listdir())
    for line, message in [
        ("fit t.csv --label fate --out t.csv", "there is a file of that name"),
        ("fit t.csv --label fate --out .", "is not a saved ConicClassifier"),
        ("fit t.csv --out other", "needs --label"),
        ("fit numbers.csv --label fate --fine-tune --out other", "nothing to fine-tune"),
        ("predict model short.csv", "lacks the columns 'shop'"),
        ("predict t.csv model", "t.csv is not a saved ConicClassifier"),
        ("predict nowhere t.csv", "nowhere does not exist"),
        ("predict matrix t.csv", "fitted on a matrix"),
        ("predict model t.csv --out checked.csv", "300 verified labels that would be lost"),
    ]:
        assert message in refusal(line), line
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("names", [str.lower, str.title])
def test_a_users_own_predictions_are_kept_beside_ours(fitted, names, capsys):
    mine = {names("predicted_label"): "keep", names("predicted_probability"): 0.75}
    orders(seed=1)[0].assign(**mine).to_csv("new.csv", index=False)
    for _ in range(2):
        rsvm("predict model new.csv --out new.csv")
        found = pd.read_csv("new.csv")
        assert list(found)[4:] == [*mine, "predicted_label_2", "predicted_probability_2"]
        assert (found[list(mine)] == list(mine.values())).all(axis=None)
    assert f"{sum(found.predicted_label_2 == 'keep')} as 'keep'" in capsys.readouterr().out
