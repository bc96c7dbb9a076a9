"""Finding a network interface, and opening a raw socket for it."""

import ctypes
import socket
import sys
from contextlib import suppress

from processbus.link import LinkError

_SIOCGIFHWADDR, _ADDRESS_IN_REQUEST = 0x8927, slice(18, 24)
_CAPABILITY_VERSION_3, _CAP_NET_RAW = 0x20080522, 1 << 13
_EFFECTIVE, _PERMITTED = 0, 1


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


def _mac_of(name: str) -> str:
    import fcntl  # not on every system that can replay

    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        answer = fcntl.ioctl(probe, _SIOCGIFHWADDR, name.encode().ljust(40, b"\0"))
    return answer[_ADDRESS_IN_REQUEST].hex(":")


def raw_socket(name: str) -> socket.socket:
    _take_up_capability()
    try:
        return socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    except PermissionError:
        raise LinkError(
            f"opening {name} needs the CAP_NET_RAW capability; run with sudo, "
            "or start the container with --cap-add NET_RAW"
        ) from None


def _take_up_capability() -> None:
    """The image's interpreter is only permitted it, so that it also starts without it."""
    libc, header = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0)
    sets = (ctypes.c_uint32 * 6)()
    if libc.capget(header, sets) == 0 and sets[_PERMITTED] & ~sets[_EFFECTIVE] & _CAP_NET_RAW:
        sets[_EFFECTIVE] |= _CAP_NET_RAW
        libc.capset(header, sets)
