"""How a backbone's encoders prepare their input, which a checkpoint's weights alone do not say."""

import warnings
from collections.abc import Mapping

from torch import nn

Preparations = Mapping[str, Mapping[str, object]]


def preparations(backbone: nn.Module) -> Preparations:
    """By name, the ``input_settings`` of each submodule that has them, as an encoder does."""
    modules = backbone.named_modules()
    methods = ((name, getattr(type(own), "input_settings", None), own) for name, own in modules)
    return {name: method(own) for name, method, own in methods if method}


def adopt_preparations(saved: Preparations, backbone: nn.Module) -> None:
    """Let each submodule take over those of its saved settings that it can."""
    for name, module in backbone.named_modules():
        if method := getattr(type(module), "adopt_settings", None):
            method(module, saved.get(name, {}))


def warn_if_prepared_otherwise(saved: Preparations, backbone: nn.Module) -> None:
    now = preparations(backbone)
    differences = [
        f"its {setting} was {value!r}, and is {now[name][setting]!r}"
        for name in saved.keys() & now.keys()
        for setting, value in saved[name].items()
        if now[name].get(setting, value) != value
    ]
    if differences:
        warnings.warn(
            "The checkpoint was trained with an encoder that prepared its input differently, so "
            f"predictions will change: {'; '.join(differences)}. Build the Encoder from the same "
            "model, with the same arguments.",
            stacklevel=2,
        )
