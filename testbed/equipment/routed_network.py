"""Two substations as network namespaces, inside a `private_bridge` that is their router.

In each, `bus` is the process bus and `wan` leads to the router. The test set's port reaches both
process buses, but they do not reach each other.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from testbed.equipment.private_network import CLONE_NEWNET, add_port, ip

ADDRESSES = {"M": "10.0.1.5", "N": "10.0.2.5"}
_OWN = Path("/proc/thread-self/ns/net")


@contextmanager
def inside(namespace: int) -> Iterator[None]:
    """This thread, and the processes and sockets that it makes meanwhile."""
    libc = ctypes.CDLL(None, use_errno=True)
    with _OWN.open("rb") as outside:
        if libc.setns(namespace, CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        try:
            yield
        finally:
            libc.setns(outside.fileno(), CLONE_NEWNET)


@contextmanager
def two_substations(forwards: bool = True) -> Iterator[dict[str, int]]:
    """Each end's namespace. The router's own ports are `wan-M` and `wan-N`."""
    with ExitStack() as stack:
        here, ends = stack.enter_context(_OWN.open("rb")).fileno(), {}
        Path("/proc/sys/net/ipv4/ip_forward").write_text(str(int(forwards)))
        for end, address in ADDRESSES.items():
            with inside(here):
                if ctypes.CDLL(None).unshare(CLONE_NEWNET):
                    raise OSError("no network namespace can be made")
                ends[end] = stack.enter_context(_OWN.open("rb")).fileno()
            there, gateway = f"netns /proc/{os.getpid()}/fd/{ends[end]}", f"{address[:-1]}1"
            ip(
                f"link add name bus-{end} type veth peer name bus {there}",
                f"link add name wan-{end} type veth peer name wan {there}",
                f"link set dev bus-{end} master bus up",
                f"link set dev bus-{end} type bridge_slave isolated on",
                f"address add {gateway}/24 dev wan-{end}",
                f"link set dev wan-{end} up",
            )
            with inside(ends[end]):
                ip(
                    *(f"link set dev {name} up" for name in ("lo", "bus", "wan")),
                    f"address add {address}/24 dev wan",
                    f"route add default via {gateway}",
                )
        add_port("test-set")
        yield ends
