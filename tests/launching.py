"""Start a script in two CPU processes on loopback."""

import socket
import subprocess
import sys


def torchrun(*arguments):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    command = [sys.executable, *launcher, f"--master-port={port}", *arguments]
    return subprocess.check_output(command, text=True, timeout=240)
