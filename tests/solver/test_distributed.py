"""Two CPU processes on loopback."""

import pytest
import torch
from launching import torchrun
from locations import TESTS
from two_ranks import CASES

from rsvm_torch import solve


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    """One for all the tests, since starting the processes takes longer than their work."""
    folder = tmp_path_factory.mktemp("ranks")
    return folder, torchrun(TESTS / "two_ranks.py", folder)


@pytest.fixture(scope="module")
def ranks(launch):
    return [torch.load(launch[0] / f"{rank}.pt") for rank in range(2)]


@pytest.mark.parametrize("case", CASES)
def test_shards_that_round_differently_give_the_single_process_solution(ranks, case):
    rows, _, arguments = CASES[case]
    whole, (w, _, objective, gap) = solve(*rows, **arguments), ranks[0][case]
    assert all(map(torch.equal, ranks[0][case], ranks[1][case])) and (gap <= 1e-6).all()
    torch.testing.assert_close(objective, whole.objective, rtol=2e-6, atol=0)
    torch.testing.assert_close(w, whole.w, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("fault", "message"),
    [("nan", "rank 1: X must be finite"), ("columns", "columns"), ("lam", "lam or kappa")],
)
def test_bad_input_on_one_rank_raises_on_both(ranks, fault, message):
    assert message in ranks[0][fault] and ranks[0][fault] == ranks[1][fault]


def test_the_torchrun_example(launch):
    assert launch[1].count("optimal") == 2
