"""Putting the game on the network."""

import ipaddress
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from abm.core.extras import import_extra
from abm.game.limits import MAX_CONNECTIONS
from abm.report.dashboard.server import guarded, is_loopback

if TYPE_CHECKING:
    from abm.game.web import GameSite

_VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "vbox", "virtualbox", "vmware", "tun", "utun", "wg", "bridge")
"""How the names of network adapters begin that seldom lead to the classroom's Wi-Fi."""


def require_extra() -> None:
    for module in ("starlette", "uvicorn", "segno", "psutil"):
        import_extra(module, "dashboard", "The game")


def url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def reachable_hosts(host: str) -> list[str]:
    """The addresses at which phones may find a server that listens on `host`, the likeliest first."""
    import psutil

    if not ipaddress.ip_address(host).is_unspecified:
        return [host]
    family, stats = socket.AF_INET6 if ":" in host else socket.AF_INET, psutil.net_if_stats()
    found = [
        (name.lower().startswith(_VIRTUAL), not address.is_private, str(address))
        for name, own in psutil.net_if_addrs().items()
        if name in stats and stats[name].isup
        for address in (ipaddress.ip_address(each.address) for each in own if each.family == family)
        if not address.is_loopback and not address.is_link_local
    ]
    return [address for *_, address in sorted(found, key=lambda each: each[:2])]


def _allow_open_files(count: int) -> None:
    """Each connection is an open file, and macOS allows 256 unless a process asks for more."""
    if sys.platform != "win32":
        import resource

        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= allowed < count:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (count, most))


def serve(site: "GameSite", listener: socket.socket, ready: Callable[[], None]) -> None:
    """Serve until interrupted. `ready` is called once the page can be opened."""
    import uvicorn

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                ready()

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            site.close()
            await super().shutdown(sockets)

    _allow_open_files(MAX_CONNECTIONS + 100)
    config = uvicorn.Config(
        guarded(site.app(), only_loopback=is_loopback(listener.getsockname()[0])),
        interface="asgi3",
        log_level="error",
        proxy_headers=False,
        ws="none",
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=5,
    )
    Server(config).run([listener])
