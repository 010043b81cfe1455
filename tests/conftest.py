import sys
from contextlib import ExitStack
from unittest import mock

import pytest

import abm.agents.neighbourhood  # noqa: F401  It registers every built-in part.
from abm.core import plugins
from abm.core.registry import REGISTRIES


@pytest.fixture(autouse=True, scope="module")
def _only_own_plugins(request):
    """A module's tests see the built-in parts and their own, whatever other modules register on import or in a test."""
    with ExitStack() as stack:
        for registry in REGISTRIES.values():
            own = {
                name: cls
                for name, cls in registry._classes.items()
                if cls.__module__.startswith("abm.") or cls.__module__ == request.module.__name__
            }
            stack.enter_context(mock.patch.dict(registry._classes, own, clear=True))
        yield
    while plugins.loaded_sources:
        sys.modules.pop(plugins.loaded_sources.popitem()[0], None)
    plugins._loaded.clear()
