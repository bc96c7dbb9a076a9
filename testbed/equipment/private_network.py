"""A bridge with veth ports in a network namespace of its own, which nothing outside can hear."""

import ctypes
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_CLONE_NEWNET = 0x40000000


@contextmanager
def private_bridge(*ports: str) -> Iterator[None]:
    """Move this thread, and processes it starts, there. Raises OSError unless run as root."""
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open("rb") as outside:
        if libc.unshare(_CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        try:
            commands = ["link set dev lo up", "link add name bus up type bridge"]
            for port in ports:
                commands += [
                    f"link add name {port} type veth peer name {port}-bus",
                    f"link set dev {port}-bus master bus up",
                    f"link set dev {port} up",
                ]
            subprocess.run(["ip", "-batch", "-"], input="\n".join(commands).encode(), check=True)
            _wait_until_forwarding(len(ports))
            yield
        finally:
            libc.setns(outside.fileno(), _CLONE_NEWNET)


def _wait_until_forwarding(ports: int) -> None:
    """The kernel takes up to a second to notice a new link's carrier."""
    for _ in range(500):
        shown = subprocess.run(["ip", "-d", "link"], capture_output=True, text=True, check=True)
        if shown.stdout.count("state forwarding") == ports and "state DOWN" not in "".join(
            line for line in shown.stdout.splitlines() if "@" in line and ",UP" in line
        ):
            return
        time.sleep(0.01)
    raise OSError("the bridge's ports did not come up")
