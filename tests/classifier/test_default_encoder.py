"""Which encoder ``"auto"`` takes, and the prompt that it gets."""

import pytest

from rsvm_torch import ConicClassifier
from rsvm_torch.classifier.columns import embedding
from rsvm_torch.classifier.columns.embedding import DEFAULTS, ENGLISH, TEXT
from rsvm_torch.pretrained import Encoder

IN_ENGLISH = ["My parcel has not arrived yet.", "Why was I charged twice for this?"]
IN_GERMAN = ["Mein Paket ist noch nicht da.", "Warum wurde mir das zweimal berechnet?"]
IN_SPANISH = ["Mi paquete no ha llegado todavía.", "¿Por qué me cobraron dos veces el pedido?"]
IN_CHINESE = ["我的包裹还没有到", "为什么扣了我两次钱"]  # fmt: skip


@pytest.mark.parametrize(
    ("texts", "name", "prompt"),
    [
        (IN_ENGLISH, ENGLISH, "query: "),
        (IN_GERMAN, DEFAULTS[TEXT], None),
        (IN_SPANISH, DEFAULTS[TEXT], None),
        (IN_CHINESE, DEFAULTS[TEXT], None),
        (IN_ENGLISH + IN_GERMAN, DEFAULTS[TEXT], None),
    ],
)
def test_only_english_gets_the_english_encoder(texts, name, prompt, text_model, monkeypatch):
    asked = []

    def tiny(name, layers, **options):
        asked.append((name, options["prompt"]))
        return Encoder(text_model, layers, **options)

    monkeypatch.setattr("rsvm_torch.pretrained.Encoder", tiny)
    ConicClassifier("auto").fit(texts * 6, [0, 1] * 3 * len(texts))
    assert asked == [(name, prompt)]


def test_a_saved_model_keeps_its_encoder_when_the_default_changes(
    text_model, monkeypatch, tmp_path
):
    monkeypatch.setattr(embedding, "ENGLISH", text_model)
    model = ConicClassifier("auto").fit(IN_ENGLISH * 6, [0, 1] * 6)
    model.save(tmp_path / "model")
    monkeypatch.setattr(embedding, "ENGLISH", "./no/such/model")
    loaded = ConicClassifier.load(tmp_path / "model")
    assert loaded.predict_proba(IN_GERMAN) == pytest.approx(model.predict_proba(IN_GERMAN))
