"""The game's file. Each change is on the disk before anybody is told of it, so a killed server loses nothing."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from abm.core.errors import AbmError, InputError

FORMAT = 1
_APPLICATION = int.from_bytes(b"abmG")
_KINDS = ("settings", "players", "rounds", "bids")


class StoreError(AbmError):
    """A change could not be saved."""


class GameFile:
    """An SQLite file, locked while it is open. It has a table for each kind of record, which is JSON under a key."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with suppress(FileExistsError):
            os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))  # It will hold the teacher's key.
        try:
            self._database = sqlite3.connect(path, timeout=0.5, isolation_level=None, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"{path} cannot be opened ({error}). Name a file that you may write to.") from None
        try:
            self._claim()
        except BaseException:
            self.close()
            raise

    def _claim(self) -> None:
        run, path = self._database.execute, self.path
        foreign = InputError(f"{path} is not the file of a game, and was left as it is. Name another file.")
        try:
            run("PRAGMA locking_mode = EXCLUSIVE")
            run("BEGIN EXCLUSIVE")
            (application,), (version,) = run("PRAGMA application_id").fetchone(), run("PRAGMA user_version").fetchone()
            if path.stat().st_size == 0:
                for kind in _KINDS:
                    run(f"CREATE TABLE {kind} (key TEXT PRIMARY KEY, json TEXT NOT NULL)")
                run(f"PRAGMA application_id = {_APPLICATION}")
                run(f"PRAGMA user_version = {FORMAT}")
            elif application != _APPLICATION:
                raise foreign
            elif version > FORMAT:
                raise InputError(
                    f"{path} is a game of format {version}, from a later release. This one reads up to format "
                    f"{FORMAT}. Upgrade prosumer-abm, or name another file."
                )
            elif (found := run("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise self.damaged(" ".join(found.split()))
            else:
                run(f"PRAGMA user_version = {FORMAT}")  # A file that cannot be written fails now, and not in class.
            run("COMMIT")
        except sqlite3.Error as error:
            name = error.sqlite_errorname
            if name == "SQLITE_BUSY":
                raise InputError(
                    f"{path} is in use, perhaps by another `abm game`. Stop that, or name another file."
                ) from None
            if name == "SQLITE_NOTADB":
                raise foreign from None
            if name.startswith("SQLITE_CORRUPT"):
                raise self.damaged(error) from None
            raise InputError(f"{path} cannot be written ({error}). Check its permissions and the free space.") from None

    def damaged(self, reason: object) -> InputError:
        return InputError(f"{self.path} is damaged ({reason}). Restore it from a copy, or name another file.")

    def read(self, kind: str) -> dict[str, Any]:
        """The records of a kind, in the order in which they were first written."""
        try:
            rows = self._database.execute(f"SELECT key, json FROM {kind} ORDER BY rowid").fetchall()
            return {key: json.loads(text) for key, text in rows}
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise self.damaged(error) from None

    def write(self, *changes: tuple[str, str, Any]) -> None:
        """Save all of these, or none. Each is a kind, a key and the record, or None to delete it."""
        with self._transaction():
            for kind, key, record in changes:
                if record is None:
                    self._database.execute(f"DELETE FROM {kind} WHERE key = ?", (key,))
                else:
                    upsert = f"INSERT INTO {kind} VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET json = excluded.json"
                    self._database.execute(upsert, (key, json.dumps(record, allow_nan=False)))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._database:
                self._database.execute("BEGIN")
                yield
        except sqlite3.Error as error:
            raise StoreError(
                f"The game could not be saved ({error}), so nothing has changed. Free some space on the teacher's "
                "computer, and try again."
            ) from None

    def close(self) -> None:
        self._database.close()
