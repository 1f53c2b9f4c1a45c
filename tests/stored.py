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
