"""A bridge with veth ports in a network namespace of its own, which nothing outside can hear."""

import ctypes
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

CLONE_NEWNET = 0x40000000


@contextmanager
def private_bridge(*ports: str) -> Iterator[None]:
    """Move this thread, and processes it starts, there. Raises OSError unless run as root."""
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open("rb") as outside:
        if libc.unshare(CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        try:
            ip("link set dev lo up", "link add name bus up type bridge")
            add_port(*ports)
            yield
        finally:
            libc.setns(outside.fileno(), CLONE_NEWNET)


def ip(*commands: str) -> str:
    """Run iproute2's commands, and return what they print."""
    lines = "\n".join(commands)
    return subprocess.check_output(["ip", "-d", "-batch", "-"], input=lines, text=True)


def add_port(*ports: str) -> None:
    """To the private bridge. The kernel takes up to a second to notice a new link's carrier."""
    for port in ports:
        ip(
            f"link add name {port} type veth peer name {port}-bus",
            f"link set dev {port}-bus master bus up",
            f"link set dev {port} up",
        )
    ends = [f"link show dev {port}{end}" for port in ports for end in ("", "-bus")]
    for _ in range(500):
        shown = ip(*ends)
        if shown.count("state forwarding") == len(ports) and shown.count("state UP") == len(ends):
            return
        time.sleep(0.01)
    raise OSError("the bridge's ports did not come up")
