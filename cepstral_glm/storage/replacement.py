"""Put a new file in a path's place, whole or not at all, and only where the user allows it."""

import errno
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path beside the target to write to, and rename it, so no file is ever partial."""
    _require_replaceable(path)
    target = Path(path).expanduser().resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        # What replaces a private file must not be readable by others while it is written.
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                _copy_permissions(target.stat(), temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        if str(error.filename) != str(temporary):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _require_replaceable(path: str | os.PathLike[str]) -> None:
    """Refuse what renaming would destroy, since that asks only the folder for permission."""
    given, name = Path(path).expanduser(), os.fspath(path)
    if given.is_dir():
        raise IsADirectoryError(errno.EISDIR, "This is a folder. Name a file in it", name)
    if given.exists() and not given.is_file():
        reason = "This is a pipe or a device, which cannot be replaced. Name an ordinary file"
        raise PermissionError(errno.EPERM, reason, name)
    folder = given.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: the folder {folder} does not exist.")
    if given.exists() and _is_protected(given):
        reason = "This file is write-protected. Choose another name, or make it writable"
        raise PermissionError(errno.EACCES, reason, name)
    # Fedora ships / and /root without write bits, and root is meant to write there all the same.
    is_exempt = str(folder) in (folder.anchor, os.path.expanduser("~"))
    if not is_exempt and _is_protected(folder):
        reason = "This file's folder is read-only. Choose another folder, or make it writable"
        raise PermissionError(errno.EACCES, reason, name)


def _is_protected(path: Path) -> bool:
    """Look at the mode too, since the system lets root write anywhere."""
    # Windows marks customised folders as read-only, which does not protect them.
    if os.name == "nt" and path.is_dir():
        return False
    return not (os.access(path, os.W_OK) and path.stat().st_mode & ANY_WRITER)


def _copy_permissions(old: os.stat_result, new: Path) -> None:
    """Give the new file the old one's mode, and its group and owner where the system allows."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, old.st_gid)
            os.chown(new, old.st_uid, -1)
    new.chmod(stat.S_IMODE(old.st_mode))
