"""The sample of training rows, on its own. Each row's inputs and features hold its number."""

import numpy as np
import pytest
import torch

from rsvm_torch.lightning.refit.sample import Offer, Sample
from rsvm_torch.lightning.refit.stored import StoredInputs


def offer(sample, target, first=0, width=1, divisible=True, batch_size=50, end=True):
    """One epoch. Returns the most bytes that were held between batches."""
    sample.start_epoch()
    most = 0
    for rows in torch.arange(len(target)).split(batch_size):
        number = (first + rows[:, None]).float()
        stored = StoredInputs.copy_of(number.repeat(1, width))
        stored = StoredInputs(stored.leaves, stored.structure, divisible)
        sample.add([Offer(stored, number, target[rows.numpy()])])
        parts = sample.current.parts + sample.previous.parts
        tensors = [t for p in parts for t in [p.features, *(p.inputs.tensors if p.inputs else [])]]
        most = max(most, sum(tensor.untyped_storage().nbytes() for tensor in tensors))
    if end:
        sample.end_epoch()
    return most


def numbers(sample):
    return np.sort(
        torch.cat([rows.features for rows in sample.latest().parts])[:, 0].long().numpy()
    )


@pytest.mark.parametrize("seed", range(30))
def test_any_stream_stays_within_the_bounds_and_keeps_every_class(seed):
    random = np.random.default_rng(seed)
    n_classes, n = random.integers(2, 9), random.integers(100, 3000)
    most_rows, most_bytes = int(10 ** random.uniform(1, 4)), int(10 ** random.uniform(3.5, 6.5))
    sample, width = Sample(n_classes, most_rows, most_bytes), int(10 ** random.uniform(0, 3))
    shares = random.dirichlet(np.full(n_classes, 0.5))
    for epoch in range(2):
        target = random.choice(n_classes, n, p=shares)
        target = np.sort(target) if seed % 2 else target
        assert offer(sample, target, epoch * n, width, divisible=seed % 3 > 0) <= most_bytes
    kept, rows = numbers(sample), sample.latest()
    assert len(set(kept)) == len(kept) <= most_rows
    assert set(target[kept[kept >= n] - n]) == set(target)
    assert (rows.counts[target] == np.bincount(target)[target]).all()
    for part in rows.parts:
        assert len(part) <= 50
        if part.inputs:
            inputs = part.inputs.tensors[0][:, :1]
            index = slice(None) if part.inputs.divisible else part.records["index"].copy()
            assert torch.equal(inputs[index], part.features)


def test_the_sample_spreads_over_the_epoch_and_over_any_period():
    sample = Sample(2, 400, 2**20)
    offer(sample, np.arange(10_000) % 2)
    kept = numbers(sample)
    assert len(kept) == 400
    for groups in (kept // 1000, kept % 10):
        np.testing.assert_allclose(np.bincount(groups), 40, atol=6)


def test_an_epochs_sample_depends_on_that_epoch_alone():
    random, one, other = np.random.default_rng(0), Sample(3, 100, 2**20), Sample(3, 100, 2**20)
    offer(one, random.integers(3, size=900), first=-900)
    target = random.choice(3, 700, p=[0.8, 0.17, 0.03])
    for sample in (one, other):
        offer(sample, target)
    assert (numbers(one) == numbers(other)).all()


def test_the_previous_epoch_fills_in_what_this_one_has_not_reached():
    sample, target = Sample(3, 1000, 2**20), np.repeat([0, 1, 2], 100)
    offer(sample, target)
    offer(sample, target[:150], first=300, end=False)
    assert (numbers(sample) == np.arange(150, 450)).all()
    sample.end_epoch()  # only the class that it lacks keeps its old rows
    assert (numbers(sample) == np.arange(200, 450)).all()
    assert sample.latest().counts.tolist() == [100, 50, 100]


def test_large_inputs_give_way_to_each_classs_latest_features():
    sample = Sample(2, 100_000, 400_000)
    offer(sample, np.repeat([0, 1], 1500), width=1000)
    assert (numbers(sample) == np.r_[1000:1500, 2500:3000]).all()
    with_inputs = [rows.records["target"] for rows in sample.latest().parts if rows.inputs]
    assert np.bincount(np.concatenate(with_inputs)).min() >= 10
