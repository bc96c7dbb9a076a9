"""The users' functions of this process: adding them, reading their files, and passing them on."""

import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cloudpickle

from logic import registry
from logic.user.compilation import place_of
from logic.user.declaration import Declaration, UserError
from logic.user.wiring import UserFunction

MAX_FUNCTIONS, MAX_FILE_BYTES = 16, 1 << 20

_known: dict[str, UserFunction] = {}
_lock = threading.RLock()
_packed = b""


def add(declared: Declaration) -> None:
    """It replaces one of the same name, as when a notebook's cell is run again."""
    declared.check()
    key = declared.name.lower()
    if key in ("device", *(f.name.lower() for f in registry.FUNCTIONS if not f.is_users)):
        raise UserError(f"{declared.place}: the relay has its own {declared.name}; rename yours")
    if len(_known.keys() | {key}) > MAX_FUNCTIONS:
        raise UserError(
            f"{declared.place}: a relay takes {MAX_FUNCTIONS} users' functions; give fewer"
        )
    _become(_known | {key: UserFunction(declared)})


def _become(functions: dict[str, UserFunction], packed: bytes = b"") -> None:
    global _known, _packed
    with _lock:
        _known, _packed = functions, packed
        registry.set_users_functions(its.function for its in functions.values())


def declarations() -> list[Declaration]:
    return [its.declared for its in _known.values()]


@contextmanager
def temporarily() -> Iterator[None]:
    """What is added meanwhile is forgotten afterwards."""
    before = _known
    try:
        yield
    finally:
        _become(before)


def load(path: Path) -> list[str]:
    """Run a file, and compile the functions that it declares. Returns their names."""
    before = _known
    try:
        _run(path)
        added = [its for key, its in _known.items() if before.get(key) is not its]
        if not added:
            raise UserError(f'{path}: it declares no function; put @vied.function("NAME") over one')
        for its in added:
            other = before.get(its.declared.name.lower())
            if other and Path(other.declared.file).resolve() != path.resolve():
                taken = f"{other.declared.place} has that name too; rename one"
                raise UserError(f"{its.declared.place}: {its.declared.name}: {taken}")
            if its.declared.is_compiled:
                _ = its.compilation.step
    except UserError:
        _become(before)
        raise
    return [its.declared.name for its in added]


def _run(path: Path) -> None:
    try:
        with path.open("rb") as file:
            source = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}; give a Python file") from None
    if len(source) > MAX_FILE_BYTES:
        raise UserError(f"{path}: it is over {MAX_FILE_BYTES >> 20} MiB; give a Python file")
    try:
        text = source.decode("utf-16") if source[:2] in (b"\xff\xfe", b"\xfe\xff") else source
        code = compile(text, str(path), "exec", dont_inherit=True)
        exec(code, {"__name__": "vied_plugin", "__file__": str(path)})
    except SyntaxError as error:
        raise UserError(f"{path}:{error.lineno or 1}: {error.msg}; correct this line") from None
    except (Exception, SystemExit) as error:
        if str(error).startswith(str(path)):
            raise UserError(str(error)) from None
        place = place_of(error, {str(path)}) or path
        raise UserError(f"{place}: {type(error).__name__}: {error}; correct this line") from None


def packed() -> bytes:
    """With their code, for another process or machine to `unpack`."""
    global _packed
    if _known and not _packed:
        try:
            _packed = cloudpickle.dumps(declarations())
        except (pickle.PicklingError, TypeError) as error:
            names = ", ".join(its.place for its in declarations())
            raise UserError(
                f"{names}: cannot be sent to a worker ({error}); use no open file in it"
            ) from None
    return _packed


def unpack(contents: bytes) -> None:
    """Have exactly those functions."""
    with _lock:
        if contents != packed():
            found = pickle.loads(contents) if contents else []
            _become({its.name.lower(): UserFunction(its) for its in found}, contents)
