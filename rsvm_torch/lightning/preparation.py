"""How a backbone's encoders prepare their input, which a checkpoint's weights alone do not say."""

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


def require_same_preparations(saved: Preparations, backbone: nn.Module) -> None:
    """Other tokens or pixels would change the predictions, though every weight loads."""
    now = preparations(backbone)
    differences = [
        f"its {setting} was {value!r}, and is {now[name][setting]!r}"
        for name in saved.keys() & now.keys()
        for setting, value in saved[name].items()
        if now[name].get(setting, value) != value
    ]
    if differences:
        raise ValueError(
            "The checkpoint was trained with an encoder that prepared its input differently: "
            f"{'; '.join(differences)}. Build the Encoder from the same model, with the same "
            "arguments. To take only the weights, pass the checkpoint's 'state_dict' to "
            "load_state_dict."
        )
