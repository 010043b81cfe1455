"""Writing so that a crash or a full disk leaves either the old file or the whole new one."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from abm.core.errors import InputError

LITTER = (".lock", ".DS_Store", "Thumbs.db", "desktop.ini")
"""Files that do not make a folder occupied: our lock, and what file managers leave."""


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is wholly on disk."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write_json(path: Path, data: Any) -> None:
    write_text(path, json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """A JSON file of ours whose `format` this release can read."""
    try:
        data = json.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy, or run again.") from None
    check_format(data, path, newest)
    return dict(data)


def check_format(data: Any, path: Path, newest: int) -> None:
    if not isinstance(data, dict) or not isinstance(data.get("format"), int):
        raise InputError(f"{path} has no `format`, so prosumer-abm did not write it. Check the path.")
    if data["format"] > newest:
        raise InputError(
            f"{path} has format {data['format']}, and this release reads up to {newest}. Upgrade prosumer-abm."
        )


@contextmanager
def exclusively(folder: Path) -> Iterator[None]:
    """Keeps a second process from working in `folder`. The system frees the lock of a process that is killed."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another process is working in {folder}. Wait for it, or choose another folder.") from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows does not let an open file go, and removes this one on release.
            (folder / ".lock").unlink()
        lock.release()


@contextmanager
def occupying(folder: Path) -> Iterator[None]:
    """As `exclusively`, but it makes a missing `folder`, and removes it again if nothing was left in it."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with exclusively(folder):
            yield
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
