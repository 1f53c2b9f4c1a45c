"""Choose the parameters to train, by following the autograd graph of one forward pass.

The order in which a model lists its parameters would not do. MPNet and DeBERTa list their position
tables last although every block uses them, and BERT has a pooler that the features never pass.
"""

from itertools import takewhile

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves


def freeze(network: nn.Module, example: object, trainable_layers: int | None) -> None:
    """Freeze what comes before the last ``trainable_layers`` blocks, and whatever is unused.

    DistributedDataParallel would wait for the gradient of an unused parameter.
    """
    if trainable_layers == 0:
        network.requires_grad_(False)
        return
    frozen: set[Tensor] = set()

    def note_inputs(block: nn.Module, args: tuple, kwargs: dict) -> None:
        if not frozen:  # a shared block runs several times
            frozen.update(_parameters_behind((args, kwargs)))

    if trainable_layers is None:
        features = network(example)
    else:
        first_trained = _blocks(network, _parameters_behind(network(example)))[-trainable_layers:][
            0
        ]
        with first_trained.register_forward_pre_hook(note_inputs, with_kwargs=True):
            features = network(example)
    trained = _parameters_behind(features) - frozen
    for parameter in network.parameters():
        parameter.requires_grad_(parameter in trained)


def train_last_blocks(encoder: nn.Module, example: object, trainable_layers: int | None) -> None:
    """``freeze``, whatever was frozen before."""
    with torch.inference_mode(False), torch.enable_grad():
        freeze(encoder.requires_grad_().eval(), example, trainable_layers)


def frozen_blocks(network: nn.Module) -> list[nn.Module]:
    """Those before the first that trains."""
    trained: set[Tensor] = {own for own in network.parameters() if own.requires_grad}
    if not any(isinstance(module, nn.ModuleList) for module in network.modules()):
        return []
    blocks = _blocks(network, trained)
    return list(takewhile(lambda block: trained.isdisjoint(block.parameters()), blocks))


def _blocks(network: nn.Module, used: set[Tensor]) -> nn.ModuleList:
    """The list of modules that has the most ``used`` weights. CLIP has one for each modality."""
    lists = [module for module in network.modules() if isinstance(module, nn.ModuleList)]
    if not lists:
        raise ValueError("This model has no blocks, so trainable_layers must be None or 0.")
    return max(lists, key=lambda blocks: sum(own.numel() for own in used & {*blocks.parameters()}))


def _parameters_behind(values: object) -> set[Tensor]:
    """The parameters on which the tensors among ``values`` depend."""
    pending = [value.grad_fn for value in tree_leaves(values) if isinstance(value, Tensor)]
    nodes = set()
    while pending:
        node = pending.pop()
        if node is not None and node not in nodes:
            nodes.add(node)
            pending += [earlier for earlier, _ in node.next_functions]
    return {node.variable for node in nodes if hasattr(node, "variable")}
