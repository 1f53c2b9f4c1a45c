"""What each of two ranks runs for ``test_lightning_ddp.py``. It saves what it saw."""

import os
import sys
from datetime import timedelta

import networks
import torch
from lightning.pytorch.callbacks import EMAWeightAveraging, LambdaCallback, ModelCheckpoint
from lightning.pytorch.strategies import DDPStrategy
from networks import X, y
from torch import nn
from torch.utils.data import DataLoader, IterableDataset, TensorDataset

from rsvm_torch.lightning import ConicSVMModule

ROWS = torch.arange(96)
# The rows of each rank, and how many of them are trained on.
SHARES = {
    "one class": ([ROWS[y[:96] == 0][:32], ROWS[y[:96] != 0][:32]], 32),
    "uneven": ([ROWS[:64], ROWS[64:]], 32),
    "uneven streams": ([ROWS[:32], ROWS[32:]], 32),
    "overstated length": ([ROWS[:64], ROWS[64:]], 32),
    "EMA": ([ROWS[:48], ROWS[48:]], 48),
}


class Stream(IterableDataset):
    def __init__(self, rows):
        self.rows = rows

    def __iter__(self):
        return iter(zip(X[self.rows], y[self.rows], strict=True))


class Overstated(Stream):
    def __len__(self):
        return 96


def module():
    torch.manual_seed(0)
    return ConicSVMModule(nn.Sequential(networks.backbone(), nn.BatchNorm1d(4)), 4, 3, lr=0.01)


def trainer(**options):
    ddp = DDPStrategy(timeout=timedelta(seconds=120))
    return networks.trainer(
        strategy=ddp, devices=2, use_distributed_sampler=False, sync_batchnorm=False, **options
    )


def fit(case, rank, folder):
    rows, model = SHARES[case][0][rank], module()
    kinds = {"uneven streams": Stream(rows), "overstated length": Overstated(rows)}
    data = DataLoader(kinds.get(case, TensorDataset(X[rows], y[rows])), 16)
    callbacks = [
        ModelCheckpoint(f"{folder}/{case}"),
        *[EMAWeightAveraging(decay=0.8)] * (case == "EMA"),
    ]
    run = trainer(callbacks=callbacks, enable_checkpointing=True, accumulate_grad_batches=3)
    run.fit(model, data, [networks.loader(), networks.loader()])
    return model.state_dict(), {name: float(v) for name, v in run.callback_metrics.items()}


def fail_on_rank_0(rank):
    """The last thing that the ranks do, since they are then out of step."""
    model, dumped = module(), {}

    def fail(run, *_):
        if run.global_step == 3:
            raise OSError if rank == 0 else SystemExit

    def save(run, *_):  # as far as `save_checkpoint` goes before it waits for the other ranks
        if rank == 0:
            dumped.update(run._checkpoint_connector.dump_checkpoint()["state_dict"])

    rows = SHARES["EMA"][0][rank]
    run = trainer(callbacks=[LambdaCallback(on_train_batch_end=fail, on_exception=save)])
    try:
        run.fit(model, DataLoader(TensorDataset(X[rows], y[rows]), 16))
    except (OSError, SystemExit):
        return dumped


if __name__ == "__main__":
    rank, folder = int(os.environ["RANK"]), sys.argv[1]
    seen = {case: fit(case, rank, folder) for case in SHARES} | {"failure": fail_on_rank_0(rank)}
    torch.save(seen, f"{folder}/{rank}.pt")
