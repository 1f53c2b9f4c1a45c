"""A simulated accelerator, and a count of what code asks of any device.

The simulated device keeps its data on the CPU, but follows CUDA's rules: its tensors have no NumPy
view, and do not mix with the CPU's. It has no autocast and no compiler. It borrows the name of
torch's lazy device, which no library takes for an accelerator, so it leaves other tests alone.
"""

import sys
from contextlib import contextmanager
from pathlib import Path

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

SIMULATED = torch.device("lazy", 0)
PACKAGE = Path(__file__).parents[1] / "rsvm_torch"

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

    def __tensor_flatten__(self):  # with these two, Module.to keeps each Parameter's identity
        return ["on_host"], None

    @staticmethod
    def __tensor_unflatten__(inner, *_):
        return Simulated(inner["on_host"])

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


class _Simulation(TorchDispatchMode):
    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = _tensors(args, kwargs)
        reads_device = any(isinstance(tensor, Simulated) for tensor in tensors)
        target = kwargs.get("device")
        ends_on_device = reads_device if target is None else target.type == SIMULATED.type
        if not reads_device and not ends_on_device:
            return op(*args, **kwargs)
        if reads_device:
            _require_one_device(op, args, tensors)

        host_args, host_kwargs = tree_map_only(Simulated, lambda t: t.on_host, (args, kwargs))
        if target is not None and ends_on_device:
            host_kwargs["device"] = torch.device("cpu")
        result = op(*host_args, **host_kwargs)
        if not ends_on_device:
            return result
        if torch.Tag.inplace_view in op.tags or "out" in kwargs:  # which may change a shape
            return return_and_correct_aliasing(op, args, kwargs, Simulated(result))
        given = {id(getattr(tensor, "on_host", tensor)): tensor for tensor in tensors}
        written = given if op._schema.is_mutable else {}
        return tree_map_only(
            Tensor, lambda t: written[id(t)] if id(t) in written else Simulated(t), result
        )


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
    before = torch._C._only_lift_cpu_tensors()
    torch._C._set_only_lift_cpu_tensors(True)  # or torch.tensor would move its data unseen
    try:
        with _Simulation():
            yield SIMULATED
    finally:
        torch._C._set_only_lift_cpu_tensors(before)


class Work(TorchDispatchMode):
    """What was asked of the device, with the package's line that asked: ``"nn/head.py:7 nonzero"``.

    Attributes:
        waits: the operations for which the host waits. All copies to the host count, and those
            from it that block.
        kernels: the operations that compute or copy. One of them may launch several CUDA kernels.
    """

    def __init__(self):
        super().__init__()
        self.waits, self.kernels = [], []

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        result = op(*args, **kwargs)
        if all(tensor.is_cpu for tensor in _tensors(args, kwargs, result)):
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
    before = torch._C._only_lift_cpu_tensors()
    torch._C._set_only_lift_cpu_tensors(True)
    try:
        with torch.autograd.set_multithreading_enabled(False), Work() as work:
            yield work
    finally:
        torch._C._set_only_lift_cpu_tensors(before)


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
    frame = sys._getframe()
    while frame and not frame.f_code.co_filename.startswith(str(PACKAGE)):
        frame = frame.f_back
    if frame is None:
        return "outside the package"
    return f"{Path(frame.f_code.co_filename).relative_to(PACKAGE).as_posix()}:{frame.f_lineno}"


def _tensors(*values):
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, Tensor)]
