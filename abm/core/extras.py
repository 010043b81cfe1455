"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from abm.core.errors import AbmError


def import_extra(module: str, extra: str, needed_by: str) -> ModuleType:
    """Import `module`, or say that `needed_by`, such as "The power flow", lacks `extra`, and how to add it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise AbmError(
            f"{needed_by} needs {module}, which cannot be imported ({error}). "
            f'In your clone of prosumer-abm, run: pip install ".[{extra}]"'
        ) from None
