"""Where compiled kernels are kept, so that a stale one is never loaded.

Numba notices a change only in the file that defines a kernel. Here each module's cache folder is
named after a digest of that module and of every project module it imports, however indirectly.
"""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_SOURCES = Path(__file__).resolve().parent.parent
_OWN_PACKAGES = {"compiled", "goose", "ied", "logic", "processbus", "sv_subscriber", "testbed"}
_BESIDE_PACKAGE = _SOURCES / "compiled" / "__pycache__" / "kernels"
# Parsing every source would take a third of each start. A word too many here names no file.
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*|.*)", re.MULTILINE)


@cache
def folder_for(source: Path) -> Path:
    """The cache folder for the kernels that `source` defines, as the sources stand now."""
    digest = hashlib.sha256()
    for path in sorted(_reachable(source)):
        digest.update(path.read_bytes())
    module = f"{source.parent.name}.{source.stem}"
    folder = _root() / f"{module}-{digest.hexdigest()[:16]}"
    # Other installations may share any other root, so only our own is tidied.
    if _root() == _BESIDE_PACKAGE:
        for outdated in set(_root().glob(f"{module}-*")) - {folder}:
            shutil.rmtree(outdated, ignore_errors=True)
    elif "VIED_CACHE_DIR" not in os.environ and not folder.exists():
        # Numba does not read a cache that it cannot write, such as a read-only image's.
        with suppress(OSError), tempfile.TemporaryDirectory(dir=_root()) as draft:
            copy = Path(draft, folder.name)
            shutil.copytree(_BESIDE_PACKAGE / folder.name, copy)
            copy.rename(folder)
    return folder


def _reachable(source: Path) -> set[Path]:
    found, pending = {source}, [source]
    while pending:
        fresh = _imports(pending.pop()) - found
        found |= fresh
        pending.extend(fresh)
    return found


@cache
def _imports(source: Path) -> frozenset[Path]:
    names: list[str] = []
    for package, listed in _IMPORT.findall(source.read_text("utf-8")):
        taken = re.findall(r"[\w.]+", listed)
        names += [package, *(f"{package}.{its}" for its in taken)] if package else taken
    stems = [_SOURCES.joinpath(*n.split(".")) for n in names if n.split(".")[0] in _OWN_PACKAGES]
    paths = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
    return frozenset(path for path in paths if path.is_file())


@cache
def _root() -> Path:
    chosen = os.environ.get("VIED_CACHE_DIR")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for folder in (Path(chosen).resolve() if chosen else _BESIDE_PACKAGE, Path(user_cache, "vied")):
        if folder.is_absolute() and _is_writable(folder):
            return folder
    # Cached kernels are code: in a shared place, use only a folder that nobody else can write.
    shared = Path(tempfile.gettempdir()) / f"vied-{os.getuid()}"
    if _is_writable(shared):
        status = shared.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return shared
    private = tempfile.mkdtemp(prefix="vied-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o755, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
