"""Pages in the system's Chromium, which record their errors and can reach nothing beyond this machine.

with browser() as chromium, visit(chromium, path.as_uri()) as tab:
    tab.page.click("text=Run")
    assert tab.errors == [] and tab.refused == []
"""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # What routing cannot see, such as a web socket or the browser's own look-ups, finds no host.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1, EXCLUDE ::1",
]


@dataclass
class Tab:
    page: Any
    """Playwright's page."""
    errors: list[str] = field(default_factory=list)
    """Console errors and uncaught exceptions."""
    requests: list[str] = field(default_factory=list)
    """Every address asked for."""

    @property
    def refused(self):
        """The addresses that were neither files nor loopback. Nothing was sent to them."""
        return [url for url in self.requests if not _local(url)]


def _local(url):
    parts = urlsplit(url)
    return parts.scheme in ("file", "data", "blob", "about") or parts.hostname in _LOOPBACK


@contextmanager
def browser():
    """Headless Chromium, from ABM_CHROMIUM or the PATH. Without it, or without Playwright, the test is skipped."""
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is missing: install the test extra")
    chosen = os.environ.get("ABM_CHROMIUM")
    path = next(filter(None, map(shutil.which, [chosen] if chosen else _NAMES)), None)
    if path is None:
        pytest.skip(f"No Chromium: put one of {', '.join(_NAMES)} on the PATH, or set ABM_CHROMIUM to its path")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield chromium
        finally:
            chromium.close()


@contextmanager
def visit(chromium, url, width=1200, height=900):
    """A fresh tab that has loaded `url`."""
    with chromium.new_context(viewport={"width": width, "height": height}) as context:
        context.set_default_timeout(120_000)
        context.route(lambda address: not _local(address), lambda route: route.abort())
        tab = Tab(context.new_page())
        context.on("request", lambda request: tab.requests.append(request.url))
        tab.page.on("websocket", lambda socket: tab.requests.append(socket.url))
        tab.page.on("console", lambda line: tab.errors.append(line.text) if line.type == "error" else None)
        tab.page.on("pageerror", lambda error: tab.errors.append(str(error)))
        tab.page.goto(url)
        yield tab
