"""The two examples and the guide, on tiny models."""

import re
import runpy
import sys

import pandas as pd
import pytest
from locations import ROOT
from tiny_models import image_model, noisy_picture, text_model
from torch.nn.modules.module import register_module_forward_hook

from rsvm_torch.pretrained import Encoder


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def predictions(monkeypatch, capsys):
    def run(example, *arguments):
        monkeypatch.setattr(sys, "argv", ["", *map(str, arguments), "--epochs", "1"])
        runpy.run_path(str(ROOT / "examples" / example), run_name="__main__")
        return [line.split(":")[0] for line in capsys.readouterr().out.splitlines()[-5:]]

    return run


def mislabelled_texts():
    """Most texts about a plot have the wrong label, which only the verified ones reveal."""
    kinds = [("plot", "Liked"), ("good", "Liked"), ("bad", "Disliked")] * 40
    texts = [
        f"{word} " * (3 + row % 5) + "film " * (row % 4) for row, (word, _) in enumerate(kinds)
    ]
    table = pd.DataFrame({"message": texts, "queue": [label for _, label in kinds]})
    table["verified_label"] = table.queue.where(table.index < 45)
    table.loc[(table.index % 3 == 0) & (table.index % 7 > 0), "queue"] = "disliked "
    return table


@pytest.mark.parametrize("verified", [False, True])
def test_the_text_example_learns_from_verified_labels(verified, predictions, tmp_path):
    table = mislabelled_texts()
    table.drop(columns=[] if verified else "verified_label").to_csv("t.csv", index=False)
    options = ["--text", "message", "--label", "queue", "--model", text_model(tmp_path / "model")]
    found = predictions("fine_tune_texts.py", "t.csv", *options)
    plot = "liked" if verified else "disliked"
    assert found == [plot, "liked", "disliked", plot, "liked"]


def test_the_picture_example(predictions, tmp_path):
    for seed in range(15):
        for colour in ("blue", "red"):
            (tmp_path / "photos" / colour).mkdir(parents=True, exist_ok=True)
            noisy_picture(colour, seed).save(tmp_path / "photos" / colour / f"{seed}.png")
    found = predictions("fine_tune_pictures.py", "photos", "--model", image_model(tmp_path / "m"))
    assert found == ["blue", "blue", "blue", "red", "red"]


def follow_the_guide(tmp_path):
    """Returns the devices that the encoder ran on in each step."""
    mislabelled_texts().to_csv("tickets.reviewed.csv", index=False)
    page = (ROOT / "docs" / "fine-tuning.md").read_text(encoding="utf-8")
    page = page.replace("sentence-transformers/all-MiniLM-L6-v2", text_model(tmp_path).as_posix())
    page = page.replace("I was charged twice", "bad bad").replace(
        "Where is my parcel?", "plot plot"
    )
    shared, new_process, devices = {}, {}, []

    def note(module, _, features):
        if isinstance(module, Encoder):
            devices[-1].add(features.device)

    steps = re.findall(r"```py\n(.*?)```", page, re.DOTALL)
    with register_module_forward_hook(note):
        for step, names in zip(steps, (shared, shared, new_process), strict=True):
            devices.append(set())
            exec(step, names)
    assert new_process["predicted"] == ["Disliked", "Liked"]
    return devices


def test_the_guide_goes_the_whole_way(tmp_path):
    assert all(follow_the_guide(tmp_path))


def test_each_step_of_the_guide_uses_the_gpu(gpu, tmp_path):
    assert all(gpu in devices for devices in follow_the_guide(tmp_path))
