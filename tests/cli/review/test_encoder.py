"""``--encoder`` on a table of texts."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from reviews import refusal, review

WRONG = [2, 31]


@pytest.fixture(autouse=True)
def tickets():
    """The tiny model knows none of these words, so only their counts can tell the classes apart."""
    random = np.random.default_rng(0)
    topics = {"post": ["Paket", "Bote", "Zustellung"], "geld": ["Rechnung", "Konto", "Betrag"]}
    truth = ["post", "geld"] * 30
    texts = [
        " ".join([*random.choice(topics[topic], 3), *random.choice(["und", "die", "mein"], 4)])
        for topic in truth
    ]
    table = pd.DataFrame({"text": texts, "queue": truth})
    table.loc[WRONG, "queue"] = ["geld", "post"]
    table.loc[7, "text"] = ""
    table.to_csv("t.csv", index=False)


def test_an_unsuitable_encoder_does_no_harm_and_a_second_round_embeds_nothing(text_model, capsys):
    review("t.csv", "--label", "queue", "--encoder", text_model)
    first = pd.read_csv("t.reviewed.csv")
    assert sorted(first.suspect_score.nlargest(2).index) == WRONG
    assert f"Embedded {first.text.nunique()} texts" in capsys.readouterr().out

    review("t.reviewed.csv", "--label", "queue", "--encoder", text_model)
    assert "Embedded 0 texts" in capsys.readouterr().out
    pd.testing.assert_frame_equal(pd.read_csv("t.reviewed-2.csv"), first)


def test_an_encoder_finds_what_word_counts_cannot():
    animals = "dog cat horse cow sheep goat lion tiger wolf fox rabbit deer bear zebra monkey"
    tools = "hammer saw drill wrench chisel pliers axe shovel screwdriver knife rake ladder clamp"
    words = [*animals.split(), *tools.split()]
    table = pd.DataFrame({"text": [f"we looked at the {word} for a while" for word in words]})
    table["kind"] = ["animal"] * 15 + ["tool"] * 13
    table.loc[2, "kind"] = "tool"
    table.to_csv("t.csv", index=False)
    review("t.csv", "--label", "kind", "--encoder", "sentence-transformers/all-MiniLM-L6-v2")
    assert pd.read_csv("t.reviewed.csv").suspect_score.idxmax() == 2


def test_without_the_flag_no_model_library_is_loaded_and_there_is_a_hint():
    program = (
        "import sys; from rsvm_torch.__main__ import main;"
        "main(['review', 't.csv', '--label', 'queue']);"
        "assert 'rsvm_torch.pretrained' not in sys.modules"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "With --encoder" in printed


def test_a_missing_model_or_extra_gets_one_line_with_the_remedy(monkeypatch):
    message = refusal("t.csv", "--label", "queue", "--encoder", "./no/such/model")
    assert "./no/such/model" in message and "Check that" in message

    for name in [name for name in sys.modules if name.startswith("rsvm_torch.pretrained")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "sentence_transformers", None)
    assert "rsvm-torch[pretrained]" in refusal("t.csv", "--label", "queue", "--encoder")
