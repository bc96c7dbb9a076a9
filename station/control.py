"""The one way in which a client changes the relay."""

import hmac
import json
import threading
from collections.abc import Callable
from pathlib import Path

from ied.adjustments import FILE_NAME, Adjustments
from ied.config import RelayConfig
from logic.settings import SettingError
from records.record import RecordError
from records.writer import replace_whole
from station.switching import Pending, Switching
from station.throttle import Throttle


class Control:
    """From any thread. A change is checked, then stored, and only then sent to the relay."""

    def __init__(
        self,
        config: RelayConfig,
        adjustments: Adjustments,
        folder: Path | None,
        password: str | None,
        send: Callable[[dict[str, object]], None],
    ) -> None:
        self.config, self.adjustments = config, adjustments
        self._folder, self._password, self._send = folder, password, send
        self._lock, self.throttle = threading.Lock(), Throttle()
        self.switching = Switching(config, send)

    @property
    def has_password(self) -> bool:
        return self._password is not None

    def admits(self, password: bytes) -> bool:
        return self._password is not None and hmac.compare_digest(
            password, self._password.encode(errors="surrogateescape")
        )

    def operate(self, circuit: int, close: bool, by: str) -> Pending:
        """A breaker. Raises SettingError if it takes no command now."""
        with self._lock:
            return self.switching.operate(self.adjustments.sheets(self.config), circuit, close, by)

    def change(self, edit: Callable[[Adjustments], Adjustments], by: str) -> None:
        """Raises SettingError, and then nothing has changed."""
        with self._lock:
            adjusted = edit(self.adjustments)
            if self._folder:
                stored = json.dumps(adjusted.as_json() | {"ied": self.config.name}, indent=1)
                try:
                    replace_whole(self._folder / FILE_NAME, stored.encode())
                except RecordError:
                    raise SettingError(
                        "the change could not be stored, so it was not made; check the disk"
                    ) from None
            self.adjustments = adjusted
            self._send({"adjustments": adjusted.as_json(), "by": by})
