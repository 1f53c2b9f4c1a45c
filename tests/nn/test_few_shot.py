"""``ConicFewShotHead``."""

import copy
import io

import pytest
import torch
from devices import counting

from rsvm_torch import ConicFewShotHead

WAYS = 5


def episodes(shots=5, wrong=0, count=40, width=32, spread=0.7, seed=0, ways=WAYS):
    """The support, its labels, the queries, and their classes. Wrong labels name the next class."""
    random = torch.Generator().manual_seed(seed)
    means = torch.randn(count, ways, width, generator=random) + 3
    classes = torch.arange(ways).repeat_interleave(shots)
    target = torch.arange(ways).repeat(4)
    support, query = (
        means[:, own] + 2 * spread * torch.randn(count, len(own), width, generator=random)
        for own in (classes, target)
    )
    labels = (classes + (torch.arange(len(classes)) % shots < wrong)) % ways
    return support, labels, query, target


def error(logits, target):
    return (logits.argmax(-1) != target).float().mean().item()


def by_prototypes(support, labels, query):
    means = torch.stack([support[:, labels == k].mean(1) for k in labels.unique()], 1)
    return -torch.cdist(query, means)


@pytest.mark.parametrize("shots", [1, 2, 5, 15])
def test_on_clean_labels_it_is_level_with_prototypes(shots):
    *inputs, target = episodes(shots)
    assert error(ConicFewShotHead()(*inputs), target) < error(by_prototypes(*inputs), target) + 0.02


def test_wrong_labels_get_little_weight_and_cost_little():
    *inputs, target = episodes(wrong=2)
    head = ConicFewShotHead()
    assert error(head(*inputs), target) < error(by_prototypes(*inputs), target) / 2
    is_wrong = torch.arange(25) % 5 < 2
    assert head.row_weights[:, is_wrong].mean() < head.row_weights[:, ~is_wrong].mean() / 2
    assert head.solution.w.shape == (40, WAYS, 32) and (head.solution.status == "optimal").all()


@pytest.mark.parametrize("distance", [30, 1e6])
def test_a_far_row_counts_for_nothing(distance):
    support, labels, query, _ = episodes()
    head = ConicFewShotHead()
    without = head(support, labels.where(torch.arange(25) > 0, -100), query)
    support[:, 0] = distance * torch.randn(40, 32)
    assert (head(support, labels, query).argmax(2) == without.argmax(2)).float().mean() > 0.99
    assert head.row_weights[:, 0].max() < 0.01


@pytest.mark.parametrize(("factor", "offset"), [(1e-3, 0), (1e3, 0), (1, 1e3)])
def test_the_features_may_have_any_scale_and_offset(factor, offset):
    support, labels, query, _ = episodes(wrong=1, count=4)
    head = ConicFewShotHead()
    found = head(factor * support + offset, labels, factor * query + offset)
    torch.testing.assert_close(found, head(support, labels, query), atol=2e-3, rtol=0)


def test_padding_the_batch_and_the_other_queries_change_nothing():
    head = ConicFewShotHead()
    sizes = [(5, 5), (3, 4), (2, 1), (3, 7), (1, 3)]
    alone = [episodes(shots, shots // 4, 1, seed=shots, ways=ways)[:3] for ways, shots in sizes]
    alone[3] = alone[3][0], 2 * alone[3][1], alone[3][2]  # whose classes are 0, 2 and 4
    pad = torch.nn.utils.rnn.pad_sequence
    support = pad([own[0][0] for own in alone], True, torch.nan).requires_grad_()
    labels = pad([own[1] for own in alone], True, -100)
    logits = head(support, labels, torch.cat([own[2][:, :4] for own in alone]))
    assert head.solution.w.shape == (5, 5, 32) and not head.row_weights[labels == -100].any()
    for together, (rows, own_labels, query) in zip(logits, alone, strict=True):
        classes, ranks = own_labels.unique(return_inverse=True)
        expected = head(rows[0], ranks, query[0, :1])[:, : len(classes)]
        torch.testing.assert_close(together[:1, classes], expected, atol=1e-3, rtol=0)
        assert together.softmax(1)[:, classes].sum(1).tolist() == pytest.approx([1] * 4)
    logits.log_softmax(2)[..., 0].sum().backward()
    assert support.grad.isfinite().all() and not support.grad[labels == -100].any()
    assert all(own.grad.isfinite() for own in head.parameters())


def test_gradients_agree_with_finite_differences():
    support, labels, query, target = episodes(4, 1, count=2, width=16, ways=3)
    head = ConicFewShotHead().double()
    head.log_lam.data.fill_(0.5)  # so that some rows have a loss
    inputs = [
        support.double().requires_grad_(),
        query.double().requires_grad_(),
        *head.parameters(),
    ]

    def loss():
        return torch.nn.functional.cross_entropy(
            head(inputs[0], labels, inputs[1]).mT, target.expand(2, -1)
        )

    torch.manual_seed(0)
    for value, gradient in zip(inputs, torch.autograd.grad(loss(), inputs), strict=True):
        step = 1e-4 * torch.randn_like(value)
        with torch.no_grad():
            value += step
            above = loss()
            value -= 2 * step
            below = loss()
            value += step
        assert gradient.any() and (gradient * step).sum().item() == pytest.approx(
            (above - below).item() / 2, rel=0.01
        )


def test_rows_that_are_all_alike_give_finite_logits_and_gradients():
    support = torch.ones(2, 15, 8, requires_grad=True)
    logits = ConicFewShotHead()(support, torch.arange(3).repeat(5), torch.ones(2, 4, 8))
    logits.sum().backward()
    assert logits.isfinite().all() and support.grad.isfinite().all()


def test_it_takes_any_batch_axes_precision_and_autocast():
    support, labels, query, _ = episodes(count=6)
    head = ConicFewShotHead()
    expected = head(support, labels, query)
    found = head(support.unflatten(0, (2, 3)), labels.int(), query.unflatten(0, (2, 3)), 7)
    torch.testing.assert_close(found[..., :WAYS].flatten(0, 1), expected)
    assert head.row_weights.shape == (2, 3, 25) and head.solution.status.shape == (2, 3)
    with torch.autocast("cpu"):
        torch.testing.assert_close(head(support, labels, query), expected)
    low = head(support.bfloat16(), labels, query.bfloat16())
    assert (low.argmax(2) == expected.argmax(2)).float().mean() > 0.97


def test_a_head_that_has_run_is_copied_and_saved_without_its_episodes():
    support, labels, query, _ = episodes(count=2)
    head = ConicFewShotHead()
    head.log_scale.data += 1
    expected = head(support.requires_grad_(), labels, query)
    torch.save(head.state_dict(), file := io.BytesIO())
    loaded = ConicFewShotHead()
    loaded.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    for other in (loaded, copy.deepcopy(head)):
        assert other.solution is None and torch.equal(other(support, labels, query), expected)


@pytest.mark.parametrize("labels_on", [None, "cpu"])
def test_on_a_device_it_gives_the_cpus_result_and_seldom_waits(device, labels_on):
    support, labels, query, _ = episodes(wrong=2, count=4)

    def both_passes(place, labels_place):
        rows = support.clone().to(place).requires_grad_()
        head, queries, given = (
            ConicFewShotHead().to(place),
            query.to(place),
            labels.to(labels_place),
        )
        with counting() as counts:
            logits = head(rows, given, queries, WAYS)
            logits.sin().sum().backward()
        return logits.detach().cpu(), rows.grad.cpu(), counts

    *found, counts = both_passes(device, labels_on or device)
    torch.testing.assert_close(found, both_passes("cpu", "cpu")[:2], atol=1e-3, rtol=1e-3)
    assert len(counts.waits) <= 30


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"support": [torch.ones(3, 32), torch.ones(4, 32)]}, "pad the shorter ones"),
        ({"labels": torch.zeros(25)}, "class indices"),
        ({"labels": torch.full((25,), -1)}, "or -100 to pad; got -1"),
        ({"labels": torch.full((25,), -100)}, "Episode 0 has no support row"),
        ({"n_classes": 4}, "from 0 to 3"),
        ({"labels": torch.arange(5)}, r"got \(2, 25, 32\), \(5,\)"),
        ({"query": torch.ones(3, 4, 32)}, r"and \(3, 4, 32\)"),
        ({"support": torch.full((2, 25, 32), torch.nan)}, "support must be finite"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = dict(zip(["support", "labels", "query"], episodes(count=2), strict=False))
    with pytest.raises((TypeError, ValueError), match=message):
        ConicFewShotHead()(**arguments | change)
