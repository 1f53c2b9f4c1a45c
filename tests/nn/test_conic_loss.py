import math
from functools import partial

import pytest
import torch
from sklearn.datasets import load_wine
from torch import nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

from rsvm_torch import ConicLoss

generator = torch.Generator().manual_seed(0)
logits = 2 * torch.randn(40, 4, generator=generator, dtype=torch.float64)
target = torch.randint(4, (40,), generator=generator)


def test_values_follow_the_formula():
    rows = torch.tensor([[3.0, 1.0, 0.0], [0.0, 0.0, -5.0], [0.0, 1.0, 0.0], [0.0, 50.0, 0.0]])
    loss = ConicLoss(width=2.0, reduction="none")(rows, torch.zeros(4, dtype=torch.long))
    assert loss.tolist() == [0, 0.75, 1, 1]


def test_the_adaptive_values_follow_the_formula():
    rows = torch.tensor([[3.0, 1.0, 0.0], [0.0, 0.0, -5.0], [0.0, 12.0, 0.0], [0.0, 50.0, 0.0]])
    labels = torch.zeros(4, dtype=torch.long)
    width = 8 + 2 * math.log(3)
    r = (2 * functional.cross_entropy(rows / 2, labels, reduction="none")).clamp(max=width)
    penalty = 0.03 * torch.tensor([0, 0, (8 - 5) ** 2 / 2, 10 * (100 / 3 - 5 - 10 / 2)])
    expected = r - r**2 / (2 * width) + penalty
    torch.testing.assert_close(ConicLoss(reduction="none")(rows, labels), expected)


def test_a_rows_loss_does_not_depend_on_its_batch():
    loss = trained(ConicLoss(), logits, target).eval()
    loss.reduction = "none"
    alone = [loss(3 * row[None], label[None]) for row, label in zip(logits, target, strict=True)]
    torch.testing.assert_close(torch.cat(alone), loss(3 * logits, target))


@pytest.mark.parametrize("mask", [-torch.inf, torch.finfo(torch.float32).min, -1e4])
def test_a_masked_class_changes_nothing(mask):
    loss = trained(ConicLoss(), logits, target).eval()
    padded = gradient(loss, functional.pad(4 * logits, (0, 1), value=mask))
    torch.testing.assert_close(padded, functional.pad(gradient(loss, 4 * logits), (0, 1)))


def test_the_logits_stay_small_where_cross_entropy_lets_them_grow():
    def largest_lead(loss):
        free = torch.zeros(40, 4, requires_grad=True)
        optimizer = torch.optim.Adam([free], 0.3, betas=(0.9, 0.9))
        for _ in range(200):
            optimizer.zero_grad()
            loss(free, target).backward()
            optimizer.step()
        assert (free.argmax(1) == target).all()
        return (free.amax(1) - free.mean(1)).max()

    assert largest_lead(ConicLoss()) < 8 < largest_lead(nn.CrossEntropyLoss())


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


def trained(loss, logits, labels, steps=60):
    for _ in range(steps):
        loss(logits.clone().requires_grad_(), labels).backward()
    return loss


def gradient(loss, logits=logits, labels=target):
    leaf = logits.clone().requires_grad_()
    loss(leaf, labels).backward()
    return leaf.grad


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "wrap",
    [
        torch.jit.script,
        partial(torch.compile, fullgraph=True, backend="aot_eager"),
        lambda loss: partial(checkpoint, loss, use_reentrant=False),
        lambda loss: partial(checkpoint, loss, use_reentrant=True),
    ],
    ids=["script", "compile", "checkpoint", "reentrant checkpoint"],
)
def test_wrappers_change_neither_the_gradients_nor_the_widths(wrap):
    plain, inner = ConicLoss(), ConicLoss()
    wrapped = wrap(inner)
    for _ in range(5):
        torch.testing.assert_close(gradient(wrapped), gradient(plain))
    assert inner.current_width == plain.current_width < 8


def test_per_sample_gradients_add_up_and_leave_the_state_alone():
    loss = ConicLoss(torch.ones(4))
    each = torch.func.vmap(torch.func.grad(loss))(logits, target)
    whole = torch.func.grad(loss)(logits, target)
    assert loss.current_width == 8
    torch.testing.assert_close(each / 40, whole)
    torch.testing.assert_close(gradient(loss), whole)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_low_precision_masked_classes_and_overflow_leave_the_state_usable(dtype):
    loss, rows = ConicLoss().to(dtype), functional.pad(logits, (0, 1), value=-torch.inf).to(dtype)
    trained(loss, rows * torch.nan, target, 3)
    trained(loss, rows, torch.full_like(target, -100), 3)
    assert gradient(trained(loss, rows, target, 6), rows).isfinite().all()
    assert 0.7 <= loss.current_width < 8


def test_is_narrow_when_training_meets_wrong_labels():
    def width(wrong, training=True):
        labels = (target + (torch.arange(40) < wrong)) % 4
        loss = trained(ConicLoss().train(training), 10.0 * functional.one_hot(target), labels)
        restored = ConicLoss()
        restored.load_state_dict(loss.state_dict())
        return restored.widths[:4].min()

    assert width(12) < 3 and width(0) > 12
    assert width(12, training=False) == 8


@pytest.mark.parametrize("lead", [20.0, 500.0])
@pytest.mark.parametrize("n_classes", [4, 1500])
def test_a_class_that_is_wholly_wrong_pulls_while_scattered_wrong_labels_do_not(lead, n_classes):
    predicted = torch.arange(80) % 3
    labels = torch.cat([(predicted[:18] + 1) % 3, predicted[18:76], torch.full([4], n_classes - 1)])
    rows = lead * functional.one_hot(predicted, n_classes)
    loss = trained(ConicLoss(), rows, labels).eval()
    pull = gradient(loss, rows, labels) - gradient(loss, rows, predicted)  # less the penalty
    towards_label = 80 * pull.gather(1, labels[:, None])[:, 0]
    assert (towards_label[76:] < -0.5).all() and (towards_label[:18].abs() < 1e-4).all()


def test_learns_a_class_that_is_added_in_fine_tuning():
    torch.manual_seed(0)
    y = torch.arange(150) % 3
    X, net = 4 * torch.eye(3)[y] + 0.5 * torch.randn(150, 3), nn.Linear(3, 3)
    net.load_state_dict({"weight": torch.eye(3), "bias": torch.tensor([0.0, 0.0, -20.0])})
    loss, optimizer = ConicLoss(), torch.optim.Adam(net.parameters(), 0.1)
    for _ in range(100):
        optimizer.zero_grad()
        loss(net(X), y).backward()
        optimizer.step()
    assert (net(X).argmax(1) == y).float().mean() > 0.97


@pytest.mark.parametrize("seed", range(2))
def test_learns_from_inputs_that_are_far_from_scaled(seed):
    """If widths could fall at once, the classes would push each other out of reach."""
    torch.manual_seed(seed)
    X, y = map(torch.tensor, load_wine(return_X_y=True))
    X = X.float()
    net = nn.Sequential(nn.Linear(13, 256), nn.ReLU(), nn.Linear(256, 16), nn.Linear(16, 3))
    loss, optimizer = ConicLoss(), torch.optim.Adam(net.parameters())
    for rows in torch.randint(len(y), (300, 128)):
        optimizer.zero_grad()
        loss(net(X[rows]), y[rows]).backward()
        optimizer.step()
    assert (net(X).argmax(1) == y).float().mean() > 0.75


@pytest.mark.parametrize(
    ("labels", "message"),
    [(target + 1, "from 0 to 3"), (target[:5], "each row"), (target / 8, "not probabilities")],
)
def test_bad_targets_are_named(labels, message):
    with pytest.raises(ValueError, match=message):
        ConicLoss()(logits, labels)


@pytest.mark.parametrize("n_classes", [4, 100])
def test_derivatives_with_many_classes_and_soft_targets(n_classes):
    rows = 0.5 * torch.randn(3, n_classes, generator=generator, dtype=torch.float64)
    soft = torch.rand(3, n_classes, generator=generator, dtype=torch.float64).softmax(1)
    for labels in (target[:3], soft):
        loss = partial(ConicLoss().eval(), target=labels)
        assert torch.autograd.gradcheck(loss, rows.requires_grad_(), fast_mode=True)


def test_a_fixed_width_keeps_the_formula_with_many_classes():
    assert ConicLoss(width=2.0)(torch.zeros(1, 500), torch.tensor([7])) == 0.75


def test_learns_a_hundred_classes_under_sgd():
    torch.manual_seed(0)
    y = torch.randint(100, (6000,))
    X = 0.8 * torch.randn(100, 32)[y] + torch.randn(6000, 32)

    def accuracy(loss):
        torch.manual_seed(1)
        net = nn.Sequential(nn.Linear(32, 96), nn.ReLU(), nn.Linear(96, 96), nn.ReLU())
        net.append(nn.Linear(96, 100))
        optimizer = torch.optim.SGD(net.parameters(), 0.05, momentum=0.9, weight_decay=5e-4)
        for rows in torch.randint(5000, (600, 128)):
            optimizer.zero_grad()
            loss(net(X[rows]), y[rows]).backward()
            optimizer.step()
        return (net(X[5000:]).argmax(1) == y[5000:]).float().mean()

    assert accuracy(ConicLoss()) > max(accuracy(nn.CrossEntropyLoss()) - 0.03, 0.75)


def test_learns_what_cross_entropy_learns_where_no_label_has_a_majority():
    torch.manual_seed(0)
    truth = torch.randint(7, (6000,))
    X = torch.randn(6000, 20) + 1.3 * torch.eye(7, 20)[truth]
    y = truth.where(torch.rand(6000) > 0.45, torch.randint(7, (6000,)))

    def accuracy(loss):
        torch.manual_seed(1)
        net = nn.Sequential(nn.Linear(20, 48), nn.ReLU(), nn.Linear(48, 7))
        optimizer = torch.optim.Adam(net.parameters())
        for rows in torch.randint(4000, (500, 32)):
            optimizer.zero_grad()
            loss(net(X[rows]), y[rows]).backward()
            optimizer.step()
        return (net(X[4000:]).argmax(1) == truth[4000:]).float().mean()

    usual = accuracy(nn.CrossEntropyLoss())
    assert accuracy(ConicLoss()) > usual - 0.02
    assert accuracy(ConicLoss(width=2.0)) < usual - 0.05  # the largest rival alone stalls


@pytest.mark.parametrize("name", ["widths", "record", "weight"])
def test_a_state_with_nan_is_refused_and_not_forgotten(name):
    loss = ConicLoss([1.0, 2.0, 3.0])
    loss.get_buffer(name).fill_(torch.nan)
    fresh = ConicLoss([1.0, 2.0, 3.0])
    for use in (loss.eval, loss.cpu, lambda: fresh.load_state_dict(loss.state_dict())):
        with pytest.raises(ValueError, match=f"'{name}' holds NaN"):
            use()
    loss.load_state_dict(fresh.state_dict())
    assert loss.eval().current_width == 8
