"""Serving the page. All that the browser needs comes from installed packages, and nothing is sent elsewhere."""

import ipaddress
import os
import socket
import warnings
from collections.abc import Awaitable, Callable
from importlib import metadata, resources
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from abm.core.errors import AbmError, InputError
from abm.core.extras import import_extra
from abm.scenario.schema import Scenario

Asgi = Callable[[dict[str, Any], Any, Any], Awaitable[None]]

_SOLARA_ENVIRONMENT = {
    "SOLARA_APP": "abm.report.dashboard.view",
    "SOLARA_MODE": "production",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_TELEMETRY_SERVER_USER_ID": "none",
    "SOLARA_ASSETS_PROXY": "true",  # The page then asks this server for its scripts, and not a CDN.
    "SOLARA_KERNEL_CULL_TIMEOUT": "30m",
    "SOLARA_THEME_TITLE": "prosumer-abm",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_THEME_SHOW_BANNER": "false",
}
_SOLARA_KEYS = ("kernelid", "modelid", "solara-no-close-beacon")
_POLICY = b"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


def require_extra() -> None:
    os.environ.update(_SOLARA_ENVIRONMENT)  # Solara reads its settings when it is imported.
    for module in ("solara", "solara_assets"):
        import_extra(module, "dashboard", "The dashboard")
    versions = {name: metadata.version(name) for name in ("solara-ui", "solara-assets", "ipyvue")}
    if versions["solara-ui"] != versions["solara-assets"] or not versions["ipyvue"].startswith("1."):
        found = ", ".join(f"{name} {version}" for name, version in versions.items())
        raise AbmError(
            f"The dashboard needs solara-assets of Solara's own version, and ipyvue 1, but found {found}. "
            'In your clone of prosumer-abm, run: pip install ".[dashboard]"'
        )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        reason = os.strerror(code) if (code := getattr(error, "errno", None) or 0) > 0 else "there is no such host"
        raise InputError(
            f"Cannot listen on '{host}', port {port}: {reason}. Choose another --host or --port."
        ) from None


def serve(scenarios: dict[str, Scenario], listener: socket.socket, ready: Callable[[], None]) -> None:
    """Serve until interrupted. `ready` is called once the page can be opened."""
    import uvicorn

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                ready()

    app = guarded(_application(scenarios), only_loopback=is_loopback(listener.getsockname()[0]))
    config = uvicorn.Config(app, interface="asgi3", log_level="error", proxy_headers=False, timeout_graceful_shutdown=2)
    Server(config).run([listener])


def _application(scenarios: dict[str, Scenario]) -> Asgi:
    from solara.server import settings
    from solara.server import starlette as solara_server
    from starlette.applications import Starlette
    from starlette.responses import FileResponse
    from starlette.routing import Mount, Route
    from starlette.staticfiles import StaticFiles

    from abm.report.dashboard import view

    view.SCENARIOS.update(scenarios)
    settings.assets.extra_locations = [str(Path(__file__).with_name("assets"))]
    warnings.filterwarnings("ignore", "Cookies with samesite=none")  # It concerns pages that are embedded in others.
    plotly_js = str(resources.files("plotly") / "package_data" / "plotly.min.js")
    routes = [
        # This comes before Solara's own route, which would fetch from the CDN whatever it lacks.
        Mount("/_solara/cdn", StaticFiles(directory=settings.assets.proxy_cache_dir, check_dir=False)),
        Route("/plotly.min.js", lambda request: FileResponse(plotly_js)),
        *(route for route in solara_server.routes if getattr(route, "path", "") != "/resourcez"),
    ]
    return _without_solara_keys(Starlette(routes=routes, lifespan=solara_server.lifespan))


def _without_solara_keys(app: Asgi) -> Asgi:
    """Solara's scripts take orders from some keys of the page's URL. A link gets a key that means nothing instead."""
    from starlette.responses import RedirectResponse

    async def redirecting(scope: dict[str, Any], receive: Any, send: Any) -> None:
        pairs = parse_qsl(scope.get("query_string", b"").decode("latin-1"), keep_blank_values=True)
        if scope["type"] == "http" and any(key in _SOLARA_KEYS for key, _ in pairs):
            harmless = [("ignored", "1") if key in _SOLARA_KEYS else (key, value) for key, value in pairs]
            await RedirectResponse(f"/?{urlencode(harmless)}")(scope, receive, send)
        else:
            await app(scope, receive, send)

    return redirecting


def guarded(app: Asgi, only_loopback: bool) -> Asgi:
    """Keeps other sites' pages from using the dashboard, and tells the browser to load nothing from elsewhere."""

    async def guard(scope: dict[str, Any], receive: Any, send: Any) -> None:
        async def with_policy(message: dict[str, Any]) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", []), (b"content-security-policy", _POLICY)]
            await send(message)

        if scope["type"] == "lifespan" or _is_own(dict(scope["headers"]), only_loopback):
            await app(scope, receive, with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403, "headers": [(b"content-type", b"text/plain")]})
            await send({"type": "http.response.body", "body": b"Open the address that `abm dashboard` printed."})

    return guard


def _is_own(headers: dict[bytes, bytes], only_loopback: bool) -> bool:
    host, origin = (headers.get(name, b"").decode("latin-1") for name in (b"host", b"origin"))
    try:
        is_local = is_loopback(urlsplit(f"//{host}").hostname or "")
        return (is_local or not only_loopback) and (not origin or urlsplit(origin).netloc == host)
    except ValueError:
        return False
