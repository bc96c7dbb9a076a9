"""Which capabilities the station's process needs. It faces the network, and keeps no other."""

import ctypes
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from processbus import capabilities

_SET_DUMPABLE = 4
_FIRST_FREE_PORT = Path("/proc/sys/net/ipv4/ip_unprivileged_port_start")


def keep_memory_private() -> None:
    """No core dump holds it, and no process without capabilities can look into it."""
    ctypes.CDLL(None).prctl(_SET_DUMPABLE, *[ctypes.c_ulong(0)] * 4)


def needed(ports: Iterable[int], files: Iterable[Path], folder: Path | None) -> int:
    """To listen on those ports, read those files and its own code, and write in that folder."""
    first_free = 1024
    with suppress(OSError, ValueError):
        first_free = int(_FIRST_FREE_PORT.read_text())
    wanted = capabilities.NET_BIND_SERVICE if any(0 < its < first_free for its in ports) else 0
    code = [Path(__file__), Path(os.__file__), *map(Path, sys.path)]
    rights = {path: os.R_OK for path in (*files, *code) if os.path.exists(path)}  # noqa: PTH110
    with suppress(OSError):
        if folder:
            existing = next(its for its in (folder, *folder.absolute().parents) if its.exists())
            inside = list(folder.iterdir()) if folder.is_dir() else []
            rights |= dict.fromkeys([existing, *inside], os.R_OK | os.W_OK)
    # Under sudo, these may be another user's.
    with capabilities.set_aside():
        is_barred = not all(os.access(*its, effective_ids=True) for its in rights.items())
    return wanted | (capabilities.DAC_OVERRIDE if is_barred else 0)
