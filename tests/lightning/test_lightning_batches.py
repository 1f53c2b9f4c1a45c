"""Batches as people make them."""

from collections import namedtuple
from dataclasses import dataclass

import pytest
import torch
from networks import X, backbone, module, trainer, y
from torch import nn

from rsvm_torch.lightning import ConicSVMModule

Pair = namedtuple("Pair", "x y")


@dataclass
class Graph:
    nodes: torch.Tensor
    kind: torch.Tensor


class Reading(nn.Module):
    """The usual backbone, on what ``read`` finds in its inputs."""

    def __init__(self, read):
        super().__init__()
        self.net, self.read = backbone(), read

    def forward(self, inputs):
        return self.net(self.read(inputs))


class Masked(Reading):
    def forward(self, input_ids, attention_mask=None):
        return self.net(input_ids * attention_mask)


class ForGraphs(ConicSVMModule):
    def unpack_batch(self, batch):
        return batch, batch.kind


def padded(x):
    return nn.functional.pad(x, (0, int(x[0, 0].abs() * 100) % 7))


FORMS = {
    "triple": (lambda x, t: [x, t, ["file"] * len(t)], None),
    "named tuple": (Pair, None),
    "column of floats": (lambda x, t: (x, t[:, None].float()), None),
    "list of labels": (lambda x, t: (x, t.tolist()), None),
    "dict": (lambda x, t: {"spectrum": x, "label": t}, None),
    "dict with extras": (lambda x, t: {"id": t + 9, "image": x, "y": t}, None),
    "keywords": (
        lambda x, t: {"input_ids": x / 2, "attention_mask": 2 + 0 * x, "id": t, "labels": t},
        lambda: Masked(None),
    ),
    "dict of inputs": (
        lambda x, t: {"a": x[:, :2], "b": x[:, 2:], "target": t},
        lambda: Reading(lambda d: torch.cat([d["a"], d["b"]], 1)),
    ),
    "dict in a pair": (lambda x, t: ({"x": x}, t), lambda: Reading(lambda d: d["x"])),
    "varying length": (lambda x, t: (padded(x), t), lambda: Reading(lambda x: x[:, :5])),
    "time first": (lambda x, t: (x.T, t), lambda: Reading(lambda x: x.T)),
    "strings": (
        lambda x, t: ([" ".join(map(str, row)) for row in x.tolist()], t),
        lambda: Reading(lambda rows: torch.tensor([[*map(float, r.split())] for r in rows])),
    ),
    "sparse": (lambda x, t: (x.to_sparse(), t), lambda: Reading(lambda x: x.to_dense())),
    "in place": (lambda x, t: (x / 2, t), lambda: Reading(lambda x: x.mul_(2))),
    "own class": (Graph, lambda: Reading(lambda graph: graph.nodes)),
}


def trained(form, make_backbone=None, kind=ConicSVMModule):
    """Batches of five rows, so that the time axis is as long as the batch."""

    def batches():
        return (form(X[i : i + 5], y[i : i + 5]) for i in range(0, 20, 5))

    torch.manual_seed(0)
    model, run = kind((make_backbone or backbone)(), 4, 3, refit_rows=12), trainer(max_epochs=1)
    run.fit(model, batches())
    return (
        model,
        run.test(model, batches(), verbose=False),
        torch.cat(run.predict(model, batches())),
    )


@pytest.fixture(scope="module")
def from_pairs():
    return trained(lambda x, t: (x, t))


@pytest.mark.parametrize("name", FORMS)
def test_every_form_trains_the_same_model(name, from_pairs):
    model, *results = trained(*FORMS[name], ForGraphs if name == "own class" else ConicSVMModule)
    features = from_pairs[0].backbone(X)
    torch.testing.assert_close(model.head(features), from_pairs[0](X), atol=5e-3, rtol=0)
    torch.testing.assert_close(results, from_pairs[1:], atol=1e-3, rtol=0)


def test_prediction_needs_no_target(from_pairs):
    model, expected = from_pairs[0], from_pairs[0](X).argmax(1)
    for batch in (X, [X], {"x": X}, {"image": X, "id": y}):
        assert torch.equal(model.predict_step(batch, 0), expected)
    wants_dict = ConicSVMModule(Reading(lambda d: d["x"]), 4, 3)
    wants_dict.backbone.net, wants_dict.head = model.backbone, model.head
    assert torch.equal(wants_dict.predict_step({"x": X}, 0), expected)


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (X, r"no target in the batch float32\[97, 5\]"),
        ([X], "no target"),
        ({"x": X, "class": y}, "no target.*'class'.*'label'"),
        ({"x": X, "y": y, "label": y}, "more than one target"),
        ((X, X, y), "no vector of class indices"),
        ((X, y + 0.5), "no vector of class indices"),
        ((X, ["cat"] * 97), "no target"),
        ([[X, y], [X, y]], "no target"),
        (Graph(X, y), "no target in the batch Graph"),
        ({"a": X, "b": X, "y": y}, "backbone failed on the dict"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_batch_that_is_not_understood_says_what_was_expected(batch, message):
    with pytest.raises((ValueError, TypeError), match=f"{message}.*unpack_batch"):
        module().training_step(batch, 0)
