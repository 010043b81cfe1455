"""A model's state in one file: NumPy arrays and JSON, and no pickles."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from abm.core.errors import InputError
from abm.core.storage import check_format, replacing

FORMAT = 2
"""Format 1 has no trades. Each `restore` also takes the state as that format kept it."""


def save_checkpoint(path: Path, content: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"<array>": name}

    text = json.dumps({"format": FORMAT, **content}, default=set_aside)
    with replacing(path) as file:
        np.savez(file, json=np.frombuffer(text.encode(), np.uint8), **arrays)


def load_checkpoint(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            content = json.loads(
                arrays["json"].tobytes(),
                object_hook=lambda item: arrays[item["<array>"]] if "<array>" in item else item,
            )
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError) as error:
        raise InputError(f"{path} is damaged ({error}). Use --force to start the run again.") from None
    check_format(content, path, FORMAT)
    return dict(content)
