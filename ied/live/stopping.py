"""Ending an asyncio program on a signal."""

import asyncio
import signal
from collections.abc import Iterator
from contextlib import contextmanager

# A terminal that closes sends SIGHUP, which `nohup` has asked to be ignored. Windows has neither.
_OTHERS = [getattr(signal, name) for name in ("SIGHUP", "SIGQUIT") if hasattr(signal, name)]
STOP_SIGNALS = (
    signal.SIGTERM,
    signal.SIGINT,
    *(number for number in _OTHERS if signal.getsignal(number) != signal.SIG_IGN),
)


@contextmanager
def stop_on_signal() -> Iterator[asyncio.Event]:
    """Afterwards the signals are ignored: a closing loop would meet one with a traceback."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    try:
        yield stop
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
