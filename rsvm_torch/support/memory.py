"""How much more memory this process may take."""

import math
import re
from pathlib import Path

import psutil

from rsvm_torch.errors import ProblemTooLargeError

NEGLIGIBLE = 1e7  # bytes; for less, asking the system would take as long as the work
CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
# For each version of Linux's control groups: the folder, the limit, the use, and the names under
# which memory.stat counts the caches that the kernel would give back.
CGROUP_FILES = {
    "": ("", "memory.max", "memory.current", "(?:in)?active_file|slab_reclaimable"),
    "memory": (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_(?:in)?active_file",
    ),
}


def require_memory(needed: float, subject: str, advice: str) -> None:
    """Raise ``ProblemTooLargeError``, beginning with ``subject``, unless so many bytes are free."""
    if needed > NEGLIGIBLE and needed > (free := free_memory()):
        raise ProblemTooLargeError(
            f"{subject}: it needs {needed / 1e6:,.0f} MB, and the limit is the "
            f"{free / 1e6:,.0f} MB that this process has left. {advice}"
        )


def free_memory() -> float:
    """In bytes: the least that the machine, ``ulimit`` and any container leave."""
    machine = psutil.virtual_memory().available + psutil.swap_memory().free
    return max(0.0, min(machine, _under_ulimit(), _in_container()))


def _under_ulimit() -> float:
    process = psutil.Process()
    if not hasattr(process, "rlimit"):  # only Linux and FreeBSD enforce these
        return math.inf
    used = process.memory_info()
    limits = ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data))
    left = [limit - taken for name, taken in limits if (limit := process.rlimit(name)[0]) >= 0]
    return min(left, default=math.inf)


def _in_container() -> float:
    """A group is bound by its own limit and by that of each group above it."""
    free = math.inf
    for controller, group in re.findall(r"^\d+:(memory|):/(.*)$", _read(MEMBERSHIP), re.MULTILINE):
        root, limit_file, used_file, caches = CGROUP_FILES[controller]
        for folder in (CGROUPS / root / level for level in (Path(group), *Path(group).parents)):
            limit = _read(folder / limit_file).strip()
            used = _read(folder / used_file).strip()
            if limit.isdigit() and used.isdigit():
                cached = re.findall(rf"^(?:{caches}) (\d+)", _read(folder / "memory.stat"), re.M)
                free = min(free, int(limit) - int(used) + sum(map(int, cached)))
    return free


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
