"""`abm game`."""

import threading
import webbrowser
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from abm.cli import terminal
from abm.core.errors import InputError


def game(
    file: Annotated[
        Path, typer.Argument(metavar="[FILE]", help="Where the game is saved. If the file exists, its game carries on.")
    ] = Path("game.sqlite"),
    host: Annotated[
        str, typer.Option(help="The address to listen on. Give 0.0.0.0 to let phones on your network join.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port. With 0, any free one.")] = 8766,
    url: Annotated[
        str | None, typer.Option(help="The address to show to players, if the one that is found is not theirs.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="For a new file: deals the same costs again. By default it is secret.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Play a market game in the browser, with a class on their phones or alone."""
    from abm.game import server
    from abm.report.dashboard.server import is_loopback, listen

    server.require_extra()
    from abm.game.game import Game
    from abm.game.store import GameFile
    from abm.game.web import GameSite

    given = [_checked(url)] if url else []
    with listen(host, port) as listener, closing(GameFile(file)) as store, suppress(KeyboardInterrupt):
        played, (address, port) = Game(store, seed), listener.getsockname()[:2]
        own = server.url({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address), port)
        found = [] if is_loopback(address) else [server.url(each, port) for each in server.reachable_hosts(address)]
        shown, *others = given or found or [own]
        if seed is not None and seed != played.settings.seed:
            terminal.note(f"{file} keeps the seed that it began with. For --seed {seed}, name a new file.")
        if not is_loopback(address):
            terminal.note("The game's traffic is not encrypted. Use a network that you trust, and nicknames.")
        if others:
            terminal.note(f"If phones cannot reach {shown}, start again with --url and one of: {', '.join(others)}")

        def ready() -> None:
            is_new, teacher = played.phase == "setup", f"{own}#teacher={played.settings.teacher_key}"
            terminal.say(f"{'A new game is saved in' if is_new else 'Carrying on with the game in'} {file}")
            terminal.say(f"Your page is {teacher} (keep this link to yourself; Ctrl+C stops the game)")
            if given or found:
                terminal.say(f"Players join at {shown} with the code {played.settings.code}")
            elif is_loopback(address):
                terminal.say("Only this computer can join. To let phones in, start again with --host 0.0.0.0")
            else:
                terminal.say("This computer is on no network, so phones cannot join. Connect it, and start again.")
            if not no_browser:
                threading.Thread(target=webbrowser.open, args=(teacher,), daemon=True).start()

        server.serve(GameSite(played, shown, is_shared=bool(given or found)), listener, ready)


def _checked(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and len(url) <= 200:
            return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}/"
    raise InputError(f"--url {url} is not a web address. Write it like http://192.168.1.20:8766/")
