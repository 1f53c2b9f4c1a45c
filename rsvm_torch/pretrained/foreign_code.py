"""Keep a model's own settings from making transformers fetch or import code.

Such settings can lie in ``config.json``, in its sub-configurations, in the arguments that a
sentence model gives each of its modules, in an adapter, and in the base model that this names.
sentence-transformers offers no look at them before it loads. They all meet in a few calls, so those
are guarded while a model loads.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from importlib.util import find_spec
from typing import Any, NoReturn
from unittest.mock import patch

from transformers import PreTrainedConfig, PreTrainedModel
from transformers.integrations import hub_kernels

# These take the place of whatever the model's settings say.
NO_CODE = {
    "trust_remote_code": False,
    "weights_only": True,
    "use_kernels": False,  # or on a GPU, transformers would fetch code from the hub and run it
    "kernel_config": None,
    "allow_all_kernels": False,
    "experts_implementation": None,
}
PLAIN_ATTENTION = ("eager", "sdpa")  # any other may be a kernel, or fall back on one
OWN_CODE = "it comes with code of its own, which is never run. Choose another model."

_ONE_AT_A_TIME = threading.RLock()
_IS_GUARDED = ContextVar("is_guarded", default=False)


class RefusedError(ValueError):
    """Why a model is not loaded, and the remedy."""


@contextmanager
def without_foreign_code(on_load: Callable[[PreTrainedModel], None]) -> Iterator[None]:
    """Guard the models that this thread loads, and show each to ``on_load``."""
    with _ONE_AT_A_TIME, ExitStack() as stack:
        stack.callback(_IS_GUARDED.reset, _IS_GUARDED.set(True))
        unbound = vars(PreTrainedModel)["from_pretrained"].__func__
        load = _guarded(unbound, partial(_load_plainly, on_load))
        stack.enter_context(patch.object(PreTrainedModel, "from_pretrained", classmethod(load)))
        # RWKV, YOSO and MRA ask for a kernel wherever there is CUDA, and go on without it.
        fetch = _guarded(hub_kernels.get_kernel, _refuse_kernel)
        stack.enter_context(patch.object(hub_kernels, "get_kernel", fetch))
        if find_spec("peft"):
            import peft

            inject = _guarded(peft.inject_adapter_in_model, _inject_plainly)
            stack.enter_context(patch.object(peft, "inject_adapter_in_model", inject))
        yield


def _guarded(original: Callable[..., Any], guard: Callable[..., Any]) -> Callable[..., Any]:
    """Other threads get the ``original``, as does a module that imports this and keeps it."""

    def call(*args: Any, **options: Any) -> Any:
        if _IS_GUARDED.get():
            return guard(original, *args, **options)
        return original(*args, **options)

    return call


def _load_plainly(
    on_load: Callable[[PreTrainedModel], None],
    load: Callable[..., Any],
    *args: Any,
    config: PreTrainedConfig,
    **options: Any,
) -> Any:
    if options.get("gguf_file") or options.get("quantization_config") or _is_quantised(config):
        raise RefusedError(
            "it is quantised, which takes code that is fetched from elsewhere. Choose the model "
            "that it was made from."
        )
    asked = options.get("attn_implementation", config._attn_implementation)
    options["attn_implementation"] = asked if asked in PLAIN_ATTENTION else None
    loaded = load(*args, config=config, **options | NO_CODE)
    on_load(loaded[0] if options.get("output_loading_info") else loaded)
    return loaded


def _is_quantised(config: PreTrainedConfig) -> bool:
    parts = (own for own in vars(config).values() if isinstance(own, PreTrainedConfig))
    is_quantised = getattr(config, "quantization_config", None) is not None
    return is_quantised or any(map(_is_quantised, parts))


def _refuse_kernel(*_: object, **__: object) -> NoReturn:
    raise RefusedError("it needs a kernel from the hub, which is never run. Choose another model.")


def _inject_plainly(inject: Callable[..., Any], config: Any, *args: Any, **options: Any) -> Any:
    if getattr(config, "megatron_config", None):  # then peft imports the module that it names
        raise RefusedError(OWN_CODE)
    return inject(config, *args, **options)
