import pytest
import torch
from torch import nn

from rsvm_torch import ConicLoss

generator = torch.Generator().manual_seed(0)
logits = 2 * torch.randn(40, 4, generator=generator, dtype=torch.float64)
target = torch.randint(4, (40,), generator=generator)


def test_values_follow_the_formula():
    rows = torch.tensor([[3.0, 1.0, 0.0], [0.0, 0.0, -5.0], [0.0, 1.0, 0.0], [0.0, 50.0, 0.0]])
    loss = ConicLoss(width=2.0, reduction="none")(rows, torch.zeros(4, dtype=torch.long))
    assert loss.tolist() == [0, 0.75, 1, 1]


def test_weight_ignore_index_and_reduction_act_as_in_cross_entropy():
    settings = {"weight": torch.tensor([1.0, 2.0, 0.5, 3.0]).double(), "ignore_index": 2}

    def factors(kind):
        each, plain = (
            kind(**settings, reduction="none")(logits, target),
            kind(reduction="none")(logits, target),
        )
        totals = [
            kind(**settings, reduction=r)(logits, target) / each.sum() for r in ("sum", "mean")
        ]
        return (each / plain)[ConicLoss(reduction="none")(logits, target) > 0], totals

    torch.testing.assert_close(factors(ConicLoss), factors(nn.CrossEntropyLoss))


def test_takes_the_shapes_that_cross_entropy_takes():
    loss = ConicLoss(reduction="none")
    flat = loss(logits, target)
    torch.testing.assert_close(loss(logits.view(5, 8, 4).mT, target.view(5, 8)), flat.view(5, 8))
    torch.testing.assert_close(loss(logits[3], target[3]), flat[3])


def test_one_logit_is_the_difference_of_two():
    one, binary = logits[:, 1] - logits[:, 0], target % 2
    expected = ConicLoss()(logits[:, :2], binary)
    for arguments in (
        (one, binary),
        (one[:, None], binary),
        (one[:, None], binary[:, None].float()),
    ):
        torch.testing.assert_close(ConicLoss()(*arguments), expected)


@pytest.mark.parametrize("reduction", ["mean", "sum"])
def test_first_and_second_derivatives(reduction):
    leaf, fixed = logits.clone().requires_grad_(), ConicLoss(reduction=reduction, width=3.0)
    adaptive = ConicLoss(reduction=reduction)
    assert torch.autograd.gradcheck(lambda x: adaptive(x, target), leaf)
    assert torch.autograd.gradgradcheck(lambda x: fixed(x, target), leaf)


def test_the_mean_is_the_same_in_numpy_in_torch_and_under_transforms():
    leaf, mean = logits.clone().requires_grad_(), ConicLoss(width=3.0)
    values = mean(leaf, target), ConicLoss(width=3.0, reduction="sum")(leaf, target) / 40
    gradients = [torch.autograd.grad(value, leaf)[0] for value in values]
    torch.testing.assert_close(*zip(values, gradients, strict=True))
    torch.testing.assert_close(torch.func.grad(mean)(logits, target), gradients[0])
    torch.testing.assert_close(torch.compile(mean, backend="aot_eager")(leaf, target), values[0])


@pytest.mark.parametrize(
    ("wrong", "training", "width"), [(0, True, 8), (12, True, 1.7), (12, False, 8)]
)
def test_narrows_only_when_training_meets_confident_conflict(wrong, training, width):
    confident = (2.0 * nn.functional.one_hot(target)).requires_grad_()
    labels, loss = (target + (torch.arange(40) < wrong)) % 4, ConicLoss().train(training)
    loss(confident * torch.nan, labels).backward()
    for _ in range(100):
        loss(confident, labels).backward()
    restored = ConicLoss()
    restored.load_state_dict(loss.state_dict())
    assert restored.current_width == pytest.approx(width)


@pytest.mark.parametrize(
    ("labels", "message"),
    [(target + 1, "from 0 to 3"), (target[:5], "each row"), (target / 8, "not probabilities")],
)
def test_bad_targets_are_named(labels, message):
    with pytest.raises(ValueError, match=message):
        ConicLoss()(logits, labels)
