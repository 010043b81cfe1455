"""`abm dashboard`."""

import contextlib
import threading
import webbrowser
from typing import Annotated

import typer

from abm.cli import terminal
from abm.cli.options import Plugins, Settings, open_scenario


def dashboard(
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="A scenario file or a bundled name, to offer first.")
    ] = "demo",
    host: Annotated[
        str, typer.Option(help="The address to listen on. With 0.0.0.0, other machines can connect.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port. With 0, any free one.")] = 8765,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Explore a week in the browser: compare two settings, and step through a slot."""
    from abm.report.dashboard import choices, server

    server.require_extra()
    offered = choices.scenarios(open_scenario(scenario, settings, plugins))
    with server.listen(host, port) as listener, contextlib.suppress(KeyboardInterrupt):
        address, port = listener.getsockname()[:2]
        if not server.is_loopback(address):
            terminal.note(
                f"{address} is not loopback, and there is no password: whoever can reach this machine can run "
                "simulations on it and see your scenario and its data. Do this only on a network that you trust."
            )
        address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        url = f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"

        def ready() -> None:
            terminal.say(f"The dashboard is at {url} (Ctrl+C stops it)")
            if not no_browser:
                threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

        server.serve(offered, listener, ready)
