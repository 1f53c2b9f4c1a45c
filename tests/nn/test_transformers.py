"""The loss and the head in Hugging Face models, made from a config and with no network."""

import re

import pytest
import torch
import transformers as hf
from locations import ROOT
from safetensors.torch import load_model
from torch import nn

from rsvm_torch import ConicLoss, ConicSVMHead

WORDS = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "good", "bad", "film", "plot"]
CONFIG = hf.BertConfig(
    vocab_size=len(WORDS), hidden_size=16, num_hidden_layers=1, num_attention_heads=2,
    intermediate_size=32,
)  # fmt: skip
X = torch.randn(40, 4, generator=torch.Generator().manual_seed(0))
y = X[:, :3].argmax(1)


class Model(hf.BertPreTrainedModel):
    def __init__(self, config):
        super().__init__(config)
        self.bert, self.criterion, self.head = hf.BertModel(config), *parts()
        self.post_init()


def parts():
    return ConicLoss([1.0, 2.0, 3.0]), ConicSVMHead(4, 3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("encoder")
    torch.manual_seed(0)
    hf.BertModel(CONFIG).save_pretrained(path)
    (path / "vocab.txt").write_text("\n".join(WORDS))
    hf.BertTokenizer.from_pretrained(path).save_pretrained(path)
    return path


@pytest.mark.parametrize("way", ["from_pretrained", "to_empty"])
@pytest.mark.parametrize("garbage", [torch.nan, 0.0, -8e8, 3.0])
def test_buffers_made_on_the_meta_device_start_afresh(way, garbage, folder, monkeypatch):
    def unset(like, **options):
        return torch.full_like(like, garbage if like.is_floating_point() else -1, **options)

    monkeypatch.setattr(torch, "empty_like", unset)
    if way == "to_empty":
        with torch.device("meta"):
            built = nn.ModuleList(parts())
        built.to_empty(device="cpu")
    else:
        built = nn.ModuleList(list(Model.from_pretrained(folder).children())[1:])
    torch.testing.assert_close(built.state_dict(), nn.ModuleList(parts()).state_dict())


def test_a_saved_model_keeps_what_its_loss_and_head_learned(tmp_path):
    model, rows = Model(CONFIG), X.clone().requires_grad_()
    for _ in range(10):
        (model.criterion(rows[:, :3], y.roll(1)) + model.head.loss(rows, y)).backward()
    model.head.fit(X, y)
    model.save_pretrained(tmp_path)
    torch.testing.assert_close(Model.from_pretrained(tmp_path).state_dict(), model.state_dict())


def run_the_manuals_recipe(folder, number=0, names=(), use_cpu=True, **options):
    """The class of a row is its first token. Every eighth row has the label -100."""
    page = (ROOT / "docs" / "hugging-face.md").read_text("utf-8")
    torch.manual_seed(0)
    tokens = torch.randint(7, 9, (64, 4))
    labels = torch.arange(64) % 2
    tokens[:, 0] = 5 + labels
    labels[7::8] = -100
    rows = [{"input_ids": t, "labels": k} for t, k in zip(tokens, labels, strict=True)]
    names = dict(names) | {
        "model": hf.BertForSequenceClassification(CONFIG),
        "args": hf.TrainingArguments(folder, use_cpu=use_cpu, report_to="none", **options),
        "train_dataset": rows,
        "eval_dataset": rows,
    }
    exec(re.findall(r"```py\n(.*?)```", page, re.S)[number], names)
    return names["trainer"]


def assert_right_on_its_rows(trainer):
    predicted = trainer.predict(trainer.train_dataset)
    is_labelled = predicted.label_ids >= 0
    assert (predicted.predictions.argmax(1) == predicted.label_ids)[is_labelled].all()


def test_the_manuals_recipe_for_the_trainer(tmp_path):
    trainer = run_the_manuals_recipe(
        tmp_path, max_steps=30, learning_rate=1e-2, gradient_accumulation_steps=2
    )
    assert_right_on_its_rows(trainer)
    assert trainer.model.criterion.steps == 60


def test_the_recipe_resumes_its_widths_and_its_eval_loss_does_not_depend_on_them(tmp_path):
    first = run_the_manuals_recipe(tmp_path / "first", max_steps=1, learning_rate=0.0)
    later = run_the_manuals_recipe(tmp_path / "later", max_steps=30, learning_rate=0.0)
    assert later.model.criterion.current_width < first.model.criterion.current_width
    losses = [own.evaluate(own.train_dataset)["eval_loss"] for own in (first, later)]
    assert losses[0] == pytest.approx(losses[1])

    first.args.max_steps = 31
    first.train(resume_from_checkpoint=tmp_path / "later" / "checkpoint-30")
    assert first.model.criterion.steps == 31


@pytest.mark.parametrize("strategy", ["no", "steps", "epoch"])
def test_the_manuals_recipe_for_the_head_on_a_bare_model(strategy, folder, tmp_path):
    trainer = run_the_manuals_recipe(
        tmp_path,
        number=1,
        names={"name": folder, "n_classes": 2},
        num_train_epochs=2,
        per_device_train_batch_size=32,
        learning_rate=1e-2,
        eval_strategy=strategy,
        eval_steps=3,
        save_strategy="epoch",
    )
    assert_right_on_its_rows(trainer)
    assert not trainer.model.head.stale
    before = hf.AutoModel.from_pretrained(folder).embeddings.word_embeddings.weight
    assert not torch.allclose(trainer.model.encoder.embeddings.word_embeddings.weight, before)

    trainer.model = trainer.model_wrapped = type(trainer.model)()
    load_model(trainer.model, tmp_path / "checkpoint-2" / "model.safetensors")
    assert_right_on_its_rows(trainer)


@pytest.mark.parametrize("number", [0, 1], ids=["loss", "head"])
def test_the_manuals_recipes_on_a_device(device, number, folder, tmp_path, monkeypatch):
    monkeypatch.setenv("ACCELERATE_TORCH_DEVICE", str(device))
    monkeypatch.setenv("USE_HUB_KERNELS", "NO")
    options = {"max_steps": 12, "learning_rate": 1e-2, "save_strategy": "no"}
    names = {"name": folder, "n_classes": 2}
    trainer = run_the_manuals_recipe(tmp_path, number, names, False, optim="adamw_torch", **options)
    assert {buffer.device for buffer in trainer.model.buffers()} == {device}
    assert_right_on_its_rows(trainer)
