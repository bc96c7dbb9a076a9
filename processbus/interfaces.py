"""Finding a network interface, and opening a raw socket for it."""

import socket
import struct
import sys
from contextlib import suppress

from processbus import capabilities
from processbus.link import LinkError

_SIOCGIFHWADDR, _ADDRESS_IN_REQUEST = 0x8927, slice(18, 24)
_SIOCGIFFLAGS, _UP, _RUNNING = 0x8913, 0x1, 0x40
_SIOCGIFVLAN, _GET_VLAN_ID = 0x8982, 9


def interface_name(given: str) -> str:
    """From its name or its MAC address. A container's interfaces get their names in any order."""
    if sys.platform != "linux":
        raise LinkError("a live process bus needs Linux; here, use 'vied replay' or 'vied demo'")
    known = [name for _, name in socket.if_nameindex()]
    if given in known:
        return given
    for name in known:
        with suppress(OSError):
            if _mac_of(name) == given.lower().replace("-", ":"):
                return name
    raise LinkError(
        f"there is no network interface {given!r}; give --interface one of: {', '.join(known)}"
    )


def _ask(probe: socket.socket, request: int, question: bytes) -> bytes:
    import fcntl  # not on every system that can replay

    return fcntl.ioctl(probe, request, question.ljust(64, b"\0"))


def _mac_of(name: str) -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        return _ask(probe, _SIOCGIFHWADDR, name.encode())[_ADDRESS_IN_REQUEST].hex(":")


def problem_of(probe: socket.socket, name: str) -> str | None:
    """Why it carries nothing. Any socket will do as the `probe`."""
    _, flags = struct.unpack_from("16sH", _ask(probe, _SIOCGIFFLAGS, name.encode()))
    if not flags & _UP:
        return f"it is down; bring it up with: ip link set {name} up"
    return None if flags & _RUNNING else "it has no carrier; check its cable and the switch"


def is_vlan(name: str) -> bool:
    """Whether it is a VLAN interface, which tags whatever is sent on it."""
    with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        return bool(_ask(probe, _SIOCGIFVLAN, struct.pack("i24s", _GET_VLAN_ID, name.encode())))
    return False


def raw_socket(name: str) -> socket.socket:
    # The image's interpreter is only permitted it, so that it also starts without it.
    capabilities.take_up(capabilities.NET_RAW)
    try:
        return socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    except PermissionError:
        raise LinkError(
            f"opening {name} needs the CAP_NET_RAW capability; run with sudo, "
            "or start the container with --cap-add NET_RAW"
        ) from None
