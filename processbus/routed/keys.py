"""The key file. No message here quotes its contents."""

import os
import re
import secrets
import stat
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from processbus.link import LinkError
from processbus.routed.cipher import Algorithm
from processbus.routed.gate import MAX_KEYS
from processbus.routed.routes import Route, Security

FORMAT = 1
# Under half a second, since smpCnt would pair a later sample with one of the wrong second.
MAX_AGE_MS = 400
OVERLAP_S = 10
_NEVER_S, _LARGEST_FILE_BYTES, _SECRET_BYTES = 2**32 - 1, 1 << 17, 32
_ALGORITHMS = {its.word: its for its in Algorithm}
_FIELDS = ("id", "sender", "algorithm", "secret", "send_from", "until")
_HEADING = "# Secret: whoever can read this file can trip the line. 'vied keys' renews it.\n"


class KeyFileError(LinkError):
    """The message names the file, the key and the remedy."""


@dataclass(frozen=True)
class Key:
    """Accepted before `until_s`, and sent with from `send_from_s`. With no `sender`, anyone's."""

    id: int
    algorithm: Algorithm
    secret: bytes = field(repr=False)
    sender: str = ""
    send_from_s: int = 0
    until_s: int = _NEVER_S

    def serves(self, route: Route) -> bool:
        is_enough = self.algorithm.encrypts or route.security < Security.ENCRYPTION
        return is_enough and self.sender in ("", route.sender)


@dataclass(frozen=True)
class Keys:
    """A datagram whose time of sending is further than `max_age_ms` from ours is refused."""

    keys: tuple[Key, ...] = ()
    max_age_ms: int = MAX_AGE_MS

    def valid(self, now_s: float) -> list[Key]:
        return [key for key in self.keys if now_s < key.until_s]

    def for_sending(self, route: Route, now_s: float) -> Key | None:
        """The last whose time has come, or else the next; one that only signs, if that will do."""
        own = [key for key in self.valid(now_s) if key.serves(route)]
        if route.security == Security.SIGNATURE:
            own = [key for key in own if not key.algorithm.encrypts] or own
        own.sort(key=lambda key: key.send_from_s)
        due = [key for key in own if key.send_from_s <= now_s]
        return due[-1] if due else next(iter(own), None)

    def lacking(self, routes: Iterable[Route], now_s: float) -> list[str]:
        """The senders that need a key and have none."""
        secured = (its for its in routes if its.security)
        return sorted({its.sender for its in secured if not self.for_sending(its, now_s)})


def renewed(old: Keys, routes: Iterable[Route], now_s: int, after_s: int) -> Keys:
    """A fresh key for each sender. One that it has now serves for `after_s` more."""
    fresh: dict[tuple[str, Algorithm], Key] = {}
    kept: dict[int, Key] = {}
    taken = {key.id for key in old.keys}
    for route in (its for its in routes if its.security):
        signs = route.security == Security.SIGNATURE
        algorithm = Algorithm.HMAC_SHA256_256 if signs else Algorithm.AES_256_GCM
        if present := old.for_sending(route, now_s):
            algorithm = present.algorithm
        # One still to come may have been handed out already, so it stays too.
        for key in (key for key in old.valid(now_s) if key.serves(route)):
            kept[key.id] = replace(key, until_s=min(key.until_s, now_s + after_s + OVERLAP_S))
        if (route.sender, algorithm) not in fresh:
            while (number := 1 + secrets.randbelow(2**31 - 1)) in taken:
                pass
            taken.add(number)
            secret = secrets.token_bytes(min(algorithm.secret_bytes[-1], _SECRET_BYTES))
            begins_s = now_s + after_s if present else now_s
            fresh[route.sender, algorithm] = Key(number, algorithm, secret, route.sender, begins_s)
    keys = (*(kept.get(key.id, key) for key in old.valid(now_s)), *fresh.values())
    if len(keys) > MAX_KEYS:
        raise KeyFileError(f"a file holds at most {MAX_KEYS} keys; wait until some have ended")
    return replace(old, keys=keys)


def as_text(keys: Keys) -> str:
    def lines(key: Key) -> Iterator[str]:
        yield f"\n[[key]]\nid = {key.id}"
        if key.sender:
            escaped = re.sub(r'[\x00-\x1f\x7f"\\]', lambda at: f"\\u{ord(at[0]):04x}", key.sender)
            yield f'sender = "{escaped}"'
        yield f'algorithm = "{key.algorithm.word}"\nsecret = "{key.secret.hex()}"'
        for name, time_s in (("send_from", key.send_from_s), ("until", key.until_s)):
            if 0 < time_s < _NEVER_S:
                yield f"{name} = {datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"

    head = f"{_HEADING}format = {FORMAT}\nmax_age_ms = {keys.max_age_ms}"
    return "\n".join([head, *(line for key in keys.keys for line in lines(key)), ""])


def save(keys: Keys, path: Path) -> None:
    """In place, since a container that mounts the file would not see a new one."""
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
            if not stat.S_ISREG((before := os.fstat(file.fileno())).st_mode):
                raise KeyFileError(f"{path}: is not a plain file; give another path")
            if is_exposed(path):
                os.fchmod(file.fileno(), 0o600)
            contents = as_text(keys).encode()
            # A full disk must show before the old keys are touched.
            os.posix_fallocate(file.fileno(), 0, max(len(contents), before.st_size))
            file.write(contents)
            file.truncate()
            os.fsync(file.fileno())
    except OSError as error:
        raise KeyFileError(f"{path}: {error.strerror}; give another path") from None


def is_exposed(path: Path) -> bool:
    """Whether others can reach it. What a container has under /run/secrets is its own."""
    folder = path.resolve().parent
    is_open = path.stat().st_mode & 0o066 and folder.stat().st_mode & 0o011
    return bool(is_open) and not folder.is_relative_to("/run/secrets")


def contents_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise KeyFileError(f"{path}: {error.strerror}; 'vied keys' writes a key file") from None


def load(path: Path) -> Keys:
    return parse(contents_of(path), str(path))


def parse(contents: bytes, name: str) -> Keys:
    remedy = "'vied keys' writes a key file"
    if len(contents) > _LARGEST_FILE_BYTES:
        raise KeyFileError(f"{name}: is too large to hold keys; {remedy}")
    is_wide = contents[:2] in (b"\xff\xfe", b"\xfe\xff")
    try:
        table = tomllib.loads(contents.decode("utf-16" if is_wide else "utf-8-sig", "replace"))
    except (ValueError, RecursionError) as error:
        place = "".join(re.findall(r"\(at (line \d+)", str(error))[-1:]) or "its end"
        raise KeyFileError(f"{name}: is not TOML at {place}; {remedy}") from None
    version, entries = table.get("format"), table.get("key")
    if type(version) is int and version > FORMAT:
        raise KeyFileError(f"{name}: is in format {version}, from a later release; upgrade vied")
    if version != FORMAT or not isinstance(entries, list) or not 0 < len(entries) <= MAX_KEYS:
        raise KeyFileError(f"{name}: needs format = 1, and 1 to {MAX_KEYS} of [[key]]; {remedy}")
    if table.keys() - {"format", "key", "max_age_ms"}:
        raise KeyFileError(f"{name}: may hold only format, max_age_ms and [[key]]; remove the rest")
    max_age_ms = table.get("max_age_ms", MAX_AGE_MS)
    if type(max_age_ms) is not int or not 50 <= max_age_ms <= 3_600_000:
        raise KeyFileError(f"{name}: give max_age_ms a whole number from 50 to 3600000")
    keys: dict[int, Key] = {}
    for n, entry in enumerate(entries, 1):
        try:
            key = _key(entry if isinstance(entry, dict) else {})
            if keys.setdefault(key.id, key) is not key:
                raise ValueError("an earlier key has its id; give it another")
        except ValueError as error:
            raise KeyFileError(f"{name}: key number {n}: {error}") from None
    return Keys(tuple(keys.values()), max_age_ms)


def _key(entry: Mapping[str, Any]) -> Key:
    if entry.keys() - set(_FIELDS):
        raise ValueError(f"it may hold only {', '.join(_FIELDS)}; remove the rest")
    if type(number := entry.get("id")) is not int or not 0 < number < 2**32:
        raise ValueError(f"give it an id from 1 to {2**32 - 1}")
    if not (algorithm := _ALGORITHMS.get(str(entry.get("algorithm")).lower())):
        raise ValueError(f"give it an algorithm: {', '.join(_ALGORITHMS)}")
    text, sizes = entry.get("secret"), algorithm.secret_bytes
    digits = re.sub(r"[\s:-]", "", text) if isinstance(text, str) else ""
    if not re.fullmatch("([0-9a-fA-F]{2})+", digits) or len(digits) // 2 not in sizes:
        wanted = " to ".join(dict.fromkeys(str(2 * sizes[end]) for end in (0, -1)))
        raise ValueError(f"give it a secret of {wanted} hexadecimal digits, in quotes")
    if not isinstance(sender := entry.get("sender", ""), str):
        raise ValueError("give sender an IED's name, in quotes")
    times_s = _time_s(entry, "send_from", 0), _time_s(entry, "until", _NEVER_S)
    return Key(number, algorithm, bytes.fromhex(digits), sender, *times_s)


def _time_s(entry: Mapping[str, Any], name: str, default_s: int) -> int:
    if name not in entry:
        return default_s
    if not isinstance(time := entry[name], datetime) or not time.tzinfo:
        raise ValueError(f"write {name} like 2030-01-31T12:00:00Z, without quotes")
    return min(max(int(time.timestamp()), 1), _NEVER_S)
