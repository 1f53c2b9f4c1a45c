"""The loss and the head in Hugging Face models, made from a config and with no network."""

import re

import pytest
import torch
import transformers as hf
from locations import ROOT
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


def run_the_manuals_recipe(folder, **options):
    recipe = re.search(r"```py\n(.*?)```", (ROOT / "docs" / "networks.md").read_text("utf-8"), re.S)
    torch.manual_seed(0)
    tokens = torch.randint(5, 9, (64, 4))
    labels = torch.arange(64) % 2
    tokens[:, 0] = 5 + labels
    names = {
        "model": hf.BertForSequenceClassification(CONFIG),
        "args": hf.TrainingArguments(folder, use_cpu=True, report_to="none", **options),
        "train_dataset": [
            {"input_ids": t, "labels": k} for t, k in zip(tokens, labels, strict=True)
        ],
    }
    exec(recipe[1], names)
    return names["trainer"]


def test_the_manuals_recipe_for_the_trainer(tmp_path):
    trainer = run_the_manuals_recipe(
        tmp_path, max_steps=30, learning_rate=1e-2, gradient_accumulation_steps=2
    )
    predicted = trainer.predict(trainer.train_dataset)
    assert (predicted.predictions.argmax(1) == predicted.label_ids).all()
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
