"""Open a fixture of release 0.3 or later, by its name."""

import pickle

import networks
import torch
from locations import FIXTURES

from rsvm_torch import ConicLoss, ConicSVC, ConicSVCCV, ConicSVMHead
from rsvm_torch.lightning import ConicSVMModule


def opened(name):
    path = FIXTURES / name
    if path.suffix == ".npz":
        return (ConicSVCCV if "_cv" in name else ConicSVC).load(path)
    if path.suffix == ".ckpt":
        return ConicSVMModule.load_from_checkpoint(path, backbone=networks.backbone())
    if path.suffix == ".pt":
        module = ConicLoss() if name.startswith("loss") else ConicSVMHead(5, 3)
        module.load_state_dict(torch.load(path))
        return module
    return pickle.loads(path.read_bytes())


def loss_with_state_of(name, **settings):
    """Today's loss, with the widths and the record of that fixture copied in by hand."""
    state = torch.load(FIXTURES / name)
    loss = ConicLoss(state.get("weight"), **settings)
    loss.widths.copy_(state["widths"])
    loss.record.copy_(state["record"])
    return loss
