"""The game's web interface: who may ask what, and how often. Pages wait for news by long polling."""

import asyncio
import json
import secrets
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import segno
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from abm.core.errors import AbmError, InputError
from abm.game import debrief, limits, views
from abm.game.forms import checked
from abm.game.game import Game, OutOfTurn, player_id
from abm.game.records import Player

_WAIT_S = 20
_MEDIA = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_EXPORTS = {"players.csv": debrief.players_csv, "rounds.csv": debrief.rounds_csv}
_Handler = Callable[[Request], Awaitable[Response]]


class GameSite:
    """`address` is where players find it. `is_shared` says whether other devices can reach that."""

    def __init__(self, game: Game, address: str, is_shared: bool) -> None:
        self.game, self._address, self._is_shared = game, address, is_shared
        self._requests, self._wrong_codes = limits.Allowance(*limits.REQUESTS), limits.Allowance(*limits.WRONG_CODES)
        self._changing, self._news = asyncio.Lock(), asyncio.Event()
        self._is_closing = False
        self._waiting: Counter[str] = Counter()
        self._start, self._changes = secrets.token_hex(4), 0
        self._files = {file.name: file.read_bytes() for file in Path(__file__).with_name("assets").glob("*.*")}

    def app(self) -> Starlette:
        routes: list[tuple[str, str, _Handler]] = [
            ("GET", "/", self._file),
            ("GET", "/assets/{name}", self._file),
            ("GET", "/api/state", self._state),
            ("GET", "/api/qr", self._qr),
            ("GET", "/api/export/{name}", self._export),
            ("POST", "/api/join", self._join),
            ("POST", "/api/preview", self._preview),
            ("POST", "/api/bid", self._bid),
            ("POST", "/api/command", self._command),
        ]
        return Starlette(routes=[Route(path, _answering(handler), methods=[verb]) for verb, path, handler in routes])

    def close(self) -> None:
        """Let the requests that wait for news go, so that the server can stop."""
        self._is_closing = True
        self._news.set()

    # Who is asking

    def _visitor(self, request: Request, *allowed: str) -> tuple[str, Player | None]:
        """The kind of visitor, and the seat that it has. A key travels in a header, so no other site can send it."""
        key, settings = request.headers.get("authorization", "").removeprefix("Bearer "), self.game.settings
        player = self.game.players.get(player_id(key))
        kinds = {
            "teacher": _same(key, settings.teacher_key),
            "screen": _same(key, settings.screen_key),
            "player": player,
        }
        if not any(kinds.values()):
            raise HTTPException(401, "You have no seat in this game. Join with the code on the screen.")
        if not kinds["teacher"]:
            if self._requests.is_used_up(key):
                raise HTTPException(429, "That was too much at once. Wait a moment.")
            self._requests.spend(key)
        if allowed and not any(kinds[kind] for kind in allowed):
            raise HTTPException(403, f"Only the {allowed[0]} may do that.")
        return next(kind for kind, holds in kinds.items() if holds), player

    def _stamp(self, kind: str, player: Player | None) -> str:
        """It changes when this visitor has something new to see. Other players' bids are no news to a player."""
        if kind == "player" and player:
            seen = self.game.step, self.game.settings.lesson, self.game.settings.rules, self.game.bids.get(player.seat)
            return player_id(repr((self._start, seen, player.id in self.game.players)))
        return f"{self._start}.{self._changes}"

    def _view(self, kind: str, player: Player | None) -> Response:
        if kind == "player" and player:
            if player.id not in self.game.players:
                raise HTTPException(401, "The teacher has removed you from the game.")
            view = views.for_player(self.game, player)
        else:
            view = views.for_teacher(self.game) if kind == "teacher" else views.for_screen(self.game)
            view |= {"address": self._address, "is_shared": self._is_shared}
        return JSONResponse(view | {"stamp": self._stamp(kind, player), "serial": [self._start, self._changes]})

    async def _change(self, change: Callable[[], None]) -> None:
        """Changes take turns. Each runs in a thread, so that a simulation or a slow disk blocks no other request."""
        async with self._changing:
            await asyncio.to_thread(change)
            self._changes += 1
            news, self._news = self._news, asyncio.Event()
            news.set()

    # Reading

    async def _file(self, request: Request) -> Response:
        if (name := request.path_params.get("name", "index.html")) not in self._files:
            raise HTTPException(404, "There is no such file.")
        return Response(self._files[name], media_type=_MEDIA.get(Path(name).suffix))

    async def _state(self, request: Request) -> Response:
        """The visitor's view, once it differs from the one that is `seen`, or after a while."""
        kind, player = self._visitor(request)
        visitor = player.id if player else kind
        self._waiting[visitor] += 1
        try:
            with suppress(TimeoutError):
                # Reloading leaves requests behind. So one too many is not refused, but gets its answer soon.
                async with asyncio.timeout(_WAIT_S if self._waiting[visitor] <= limits.MAX_WAITING else 0.5):
                    while request.query_params.get("seen") == self._stamp(kind, player) and not self._is_closing:
                        await self._news.wait()
        finally:
            self._waiting -= Counter([visitor])
        async with self._changing:  # A view is never of half a change.
            return self._view(kind, player)

    async def _qr(self, request: Request) -> Response:
        self._visitor(request, "teacher", "screen")
        link, picture = f"{self._address}#code={self.game.settings.link_code}", BytesIO()
        segno.make(link, micro=False).save(picture, kind="svg", scale=8, border=3, light="white")
        return Response(picture.getvalue(), media_type="image/svg+xml")

    async def _export(self, request: Request) -> Response:
        self._visitor(request, "teacher")
        if (name := request.path_params["name"]) not in _EXPORTS:
            raise HTTPException(404, f"Ask for one of {', '.join(_EXPORTS)}.")
        return Response(_EXPORTS[name](self.game.history), media_type="text/csv")

    async def _preview(self, request: Request) -> Response:
        (_, player), sent = self._visitor(request, "player"), await _body(request)
        assert player is not None
        lesson = self.game.round_for(player, sent.get("round"))
        decision = checked(lesson.form(player.seat), sent.get("decision"))
        return JSONResponse(lesson.preview(player.seat, decision)._asdict())

    # Changing

    async def _join(self, request: Request) -> Response:
        sent, settings = await _body(request), self.game.settings
        code, address = str(sent.get("code")), request.client.host if request.client else ""
        if not _same(code, settings.link_code):
            if self._wrong_codes.is_used_up(address):
                raise HTTPException(429, "Too many wrong codes were tried. Scan the QR code, or wait a few seconds.")
            if not _same("".join(code.upper().split()), settings.code):
                self._wrong_codes.spend(address)
                raise HTTPException(403, "That is not the code. Look at the shared screen, and try again.")
        await self._change(lambda: self.game.join(sent.get("key"), sent.get("name"), sent.get("role")))
        return JSONResponse({})

    async def _bid(self, request: Request) -> Response:
        (kind, player), sent = self._visitor(request, "player"), await _body(request)
        assert player is not None
        await self._change(lambda: self.game.bid(player, sent.get("round"), sent.get("decision")))
        return self._view(kind, player)

    async def _command(self, request: Request) -> Response:
        self._visitor(request, "teacher")
        game, sent = self.game, await _body(request)
        commands: dict[str, Callable[[], None]] = {
            "begin": lambda: game.begin(sent.get("lesson"), sent.get("rules"), sent.get("solo_role")),
            "open": lambda: game.open_round(sent.get("rules")),
            "close": game.close_round,
            "debrief": lambda: game.show_debrief(True),
            "result": lambda: game.show_debrief(False),
            "lock": lambda: game.lock(True),
            "unlock": lambda: game.lock(False),
            "remove": lambda: game.remove(sent.get("player")),
            "dismiss": game.dismiss,
        }
        if (name := str(sent.get("command"))) not in commands:
            raise InputError(f"Give one of the commands {', '.join(commands)}.")

        def once() -> None:
            if sent.get("step") != game.step:
                raise OutOfTurn("The game has moved on since you pressed that.")
            commands[name]()

        await self._change(once)
        return self._view("teacher", None)


def _same(text: str, secret: str) -> bool:
    return secrets.compare_digest(text.encode(errors="replace"), secret.encode())


async def _body(request: Request) -> dict[str, Any]:
    body = b""
    try:
        async with asyncio.timeout(limits.BODY_TIMEOUT_S):
            async for part in request.stream():
                if len(body := body + part) > limits.MAX_BODY_BYTES:
                    raise HTTPException(413, f"A request may have {limits.MAX_BODY_BYTES} bytes.")
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "The request did not arrive whole. Send it again.") from None
    with suppress(ValueError, RecursionError):
        if isinstance(sent := json.loads(body), dict):
            return sent
    raise InputError("Send a JSON object.")


def _answering(handler: _Handler) -> _Handler:
    """Turns what can be cured into a message for the page."""

    async def answer(request: Request) -> Response:
        try:
            response = await handler(request)
        except HTTPException as error:
            response = JSONResponse({"error": error.detail}, error.status_code)
        except AbmError as error:
            status = 409 if isinstance(error, OutOfTurn) else 400 if isinstance(error, InputError) else 503
            response = JSONResponse({"error": str(error)}, status)
        response.headers.update(_HEADERS)
        return response

    return answer
