"""A simulated accelerator, and a count of what code asks of any device.

The simulated device keeps its data on the CPU, but follows CUDA's rules: its tensors have no NumPy
view, and do not mix with the CPU's. It has no autocast and no compiler. It borrows the name of
torch's lazy device, which no library takes for an accelerator, so it leaves other tests alone.
"""

import io
import os
import pickle
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing

SIMULATED = torch.device("lazy", 0)
PACKAGE = Path(__file__).parents[1] / "rsvm_torch"

COMPOSITE = torch._C.DispatchKey.CompositeImplicitAutograd
COPIES = {"_to_copy", "copy_"}
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
# On CUDA these read a value, take their shape from one, or check for an error on the host.
WAITING = {
    *("_local_scalar_dense", "is_nonzero", "equal", "allclose"),
    *("nonzero", "masked_select", "masked_scatter", "masked_scatter_", "bincount", "histc"),
    *("_unique", "_unique2", "unique_dim", "unique_consecutive", "repeat_interleave"),
    *("_linalg_check_errors", "_linalg_eigh", "_linalg_svd", "linalg_eig", "linalg_lstsq"),
    *("linalg_pinv", "linalg_matrix_exp", "cholesky", "cholesky_inverse"),
}
WITHOUT_KERNEL = {
    *("empty", "empty_like", "empty_strided", "new_empty", "new_empty_strided"),
    *("_unsafe_view", "_local_scalar_dense", "_linalg_check_errors"),
}


class Simulated(Tensor):
    """A tensor on the simulated device."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        tensor = cls._make_wrapper_subclass(
            cls, values.shape, dtype=values.dtype, device=SIMULATED, **layout
        )
        tensor.on_host = values
        return tensor

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        raise RuntimeError(f"{op} needs the simulated device, and there is none.")

    def __reduce_ex__(self, protocol):
        return _restored, (self.detach().cpu(), self.requires_grad, hasattr(self, "_is_param"))

    def __repr__(self):
        return f"Simulated({self.on_host})"

    def __format__(self, spec):
        return format(self.detach().cpu(), spec)

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("can't convert a device's tensor to numpy. Use Tensor.cpu() first.")
        return self.detach().cpu().numpy()


def _restored(values, requires_grad, is_parameter):
    """Like CUDA's tensors, a pickled one can be loaded only where its device is."""
    tensor = values.to(SIMULATED).requires_grad_(requires_grad)
    return torch.nn.Parameter(tensor, requires_grad) if is_parameter else tensor


class _Mode(TorchDispatchMode):
    """Sees the same basic operations in inference mode as outside it."""

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        if torch.is_inference_mode_enabled() and op.has_kernel_for_dispatch_key(COMPOSITE):
            with self:
                return op._op_dk(COMPOSITE, *args, **kwargs or {})
        return self.run(op, args, kwargs or {})


class _Simulation(_Mode):
    def run(self, op, args, kwargs):
        tensors = _tensors(*args, *kwargs.values())
        reads_device = any(type(tensor) is Simulated for tensor in tensors)
        target = kwargs.get("device")
        ends_on_device = reads_device if target is None else target.type == SIMULATED.type
        if not reads_device and not ends_on_device:
            return op(*args, **kwargs)
        if reads_device and any(tensor.is_cpu for tensor in tensors):
            _require_one_device(op, args, tensors)

        host_kwargs = {name: _mapped(_on_host, value) for name, value in kwargs.items()}
        if target is not None and ends_on_device:
            host_kwargs["device"] = torch.device("cpu")
        result = op(*_mapped(_on_host, args), **host_kwargs)
        if not ends_on_device:
            return result
        if not op._schema.is_mutable:  # a view is an inference tensor only if its base is
            with torch.inference_mode(args[0].is_inference()) if op.is_view else nullcontext():
                return _mapped(Simulated, result)
        if torch.Tag.inplace_view in op.tags or "out" in kwargs:  # which may change a shape
            return return_and_correct_aliasing(op, args, kwargs, Simulated(result))
        written = {id(_on_host(tensor)): tensor for tensor in tensors}
        return _mapped(lambda t: written[id(t)] if id(t) in written else Simulated(t), result)


def _require_one_device(op, args, tensors):
    """CUDA takes from the CPU only copies, indices, and single numbers that it does not write."""
    name = op.overloadpacket.__name__
    if name in COPIES:
        return
    if name in INDEXING:
        is_mixed = args[0].is_cpu or any(t.is_cpu and t.ndim for t in _tensors(args[2:]))
    else:
        writes_to_host = op._schema.is_mutable and tensors[0].is_cpu
        takes_numbers = torch.Tag.pointwise in op.tags or "fill" in name or "foreach" in name
        is_mixed = writes_to_host or any(
            t.is_cpu and (t.ndim or not takes_numbers) for t in tensors
        )
    if is_mixed:
        raise RuntimeError(f"Expected all tensors to be on the same device, in {op}.")


@contextmanager
def simulation():
    """Provide the simulated device to this thread."""
    swapped = torch.__future__.get_swap_module_params_on_conversion()
    torch.__future__.set_swap_module_params_on_conversion(True)  # a Parameter keeps its identity
    try:
        with _visible_copies(), _Simulation():
            yield SIMULATED
    finally:
        torch.__future__.set_swap_module_params_on_conversion(swapped)


def pretend_to_find(device, monkeypatch):
    """Have torch and Lightning take the simulated device for this computer's GPU."""
    if device != SIMULATED:
        return
    from lightning.pytorch import Trainer
    from lightning.pytorch.strategies import SingleDeviceStrategy

    from rsvm_torch.classifier.training import _AnyDevice

    def build(trainer, build=Trainer.__init__, **options):
        if options.get("accelerator", "auto") == "auto":
            options |= {"accelerator": _AnyDevice(), "strategy": SingleDeviceStrategy(device)}
        build(trainer, **options)

    monkeypatch.setattr(Trainer, "__init__", build)
    monkeypatch.setattr(torch.accelerator, "is_available", lambda: True)
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda **_: device)
    monkeypatch.setattr(torch, device.type, SimpleNamespace(), raising=False)  # for fork_rng
    optimizers = sys.modules["torch.optim.optimizer"]
    fused = ["cpu", device.type]
    monkeypatch.setattr(optimizers, "_get_fused_kernels_supported_devices", lambda: fused)


@contextmanager
def _visible_copies():
    """Otherwise ``torch.tensor`` moves its data where no dispatch mode sees it."""
    before = torch._C._only_lift_cpu_tensors()
    torch._C._set_only_lift_cpu_tensors(True)
    try:
        yield
    finally:
        torch._C._set_only_lift_cpu_tensors(before)


class Work(_Mode):
    """What was asked of the device, with the package's line that asked: ``"nn/head.py:7 nonzero"``.

    Attributes:
        waits: the operations for which the host waits. All copies to the host count, and those
            from it that block.
        kernels: the operations that compute or copy. One of them may launch several CUDA kernels.
    """

    def __init__(self):
        super().__init__()
        self.waits, self.kernels = [], []

    def run(self, op, args, kwargs):
        result = op(*args, **kwargs)
        if all(tensor.is_cpu or tensor.is_meta for tensor in _tensors(*args, result)):
            return result
        name = op.overloadpacket.__name__
        entry = f"{_package_line()} {name}"
        if _waits(name, args, kwargs, result):
            self.waits.append(entry)
        if not (op.is_view or torch.Tag.inplace_view in op.tags or name in WITHOUT_KERNEL):
            self.kernels.append(entry)
        return result


@contextmanager
def counting():
    """Yield the ``Work`` of the block, backward passes included, on any device but the CPU."""
    with _visible_copies(), torch.autograd.set_multithreading_enabled(False), Work() as work:
        yield work


def devices_in_pickle(value):
    """The types of the devices that loading its pickle would need."""
    found = set()

    class Pickler(pickle.Pickler):
        def persistent_id(self, part):
            if isinstance(part, Tensor):
                found.add(part.device.type)

    Pickler(io.BytesIO()).dump(value)
    return found - {"meta"}


def _waits(name, args, kwargs, result):
    if name in COPIES:
        source = args[1] if name == "copy_" else args[0]
        non_blocking = kwargs.get("non_blocking") or any(args[2:])
        return result.is_cpu or (source.is_cpu and not non_blocking)
    if name in INDEXING:
        has_mask = any(index.dtype == torch.bool for index in _tensors(args[1]))
        return has_mask or any(tensor.is_cpu for tensor in _tensors(args))
    if name in ("masked_fill", "masked_fill_", "index_fill", "index_fill_"):
        return isinstance(args[-1], Tensor) and not args[-1].is_cpu  # CUDA reads that value
    return name in WAITING and kwargs.get("output_size") is None


def _package_line():
    frame, package = sys._getframe(), str(PACKAGE)
    while frame and not frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
    if frame is None:
        return "outside the package"
    return f"{frame.f_code.co_filename[len(package) + 1 :].replace(os.sep, '/')}:{frame.f_lineno}"


def _tensors(*values):
    found = []
    for value in values:
        if isinstance(value, Tensor):
            found.append(value)
        elif isinstance(value, list | tuple):
            found += _tensors(*value)
    return found


def _mapped(function, value):
    """torch's ``tree_map_only`` for the tensors among an operation's arguments, but quicker."""
    if isinstance(value, list | tuple):
        return type(value)([_mapped(function, part) for part in value])
    return function(value) if isinstance(value, Tensor) else value


def _on_host(tensor):
    return getattr(tensor, "on_host", tensor)
