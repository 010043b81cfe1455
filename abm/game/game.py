"""The course of a game: players join, and rounds open and close. Each change is saved before it takes effect."""

import hashlib
import re
import secrets
import unicodedata
from typing import Any

from abm.core.errors import InputError
from abm.game.forms import Answers, checked
from abm.game.lesson import Lesson
from abm.game.lessons import LESSONS
from abm.game.records import PlayedRound, Player, Settings, new_code, new_key
from abm.game.scoring import Round
from abm.game.seats import MAX_PLAYERS, ROLES, free_seat, street
from abm.game.store import GameFile

MAX_NAME, MAX_ROUNDS = 20, 200


class OutOfTurn(InputError):
    """The request is sound, but not at this point of the game."""


def player_id(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()[:32]


class Game:
    """It takes one change at a time. Reading is safe meanwhile, since attributes are replaced and never edited."""

    def __init__(self, store: GameFile, seed: int | None = None) -> None:
        """Carries on with what `store` holds. `seed` counts only if that is nothing."""
        self._store = store
        if not any(map(store.read, ("settings", "players", "rounds"))):
            settings = Settings(seed=secrets.randbits(63) if seed is None else seed)
            store.write(("settings", "", settings.model_dump()))
        self.open: Round | None = None
        """The round that takes bids."""
        self.bids: dict[str, Answers] = {}
        """Those of that round, by seat."""
        settings_found, players, rounds, bids = map(store.read, ("settings", "players", "rounds", "bids"))
        try:
            self.settings = Settings(**settings_found[""])
            self.players = {key: Player(**each) for key, each in players.items()}
            self.history = [PlayedRound(**each) for each in rounds.values()]
            """The rounds of all games in the file."""
            if self.lesson:
                checked(self.lesson.rule_form, self.settings.rules)
            for each in self.history:
                checked(LESSONS[each.lesson].rule_form, each.rules)
            if self.history and (last := self.history[-1]).result is None:
                self.open = Round(lesson := LESSONS[last.lesson](last.rules, last.deal))
                self.bids = {seat: checked(lesson.form(seat), bid) for seat, bid in bids.items()}
        except (LookupError, TypeError, ValueError) as error:
            raise store.damaged(f"a record does not fit: {str(error).splitlines()[0]}") from None

    # Where the game stands

    @property
    def lesson(self) -> type[Lesson] | None:
        return LESSONS[self.settings.lesson] if self.settings.lesson else None

    @property
    def rounds(self) -> list[PlayedRound]:
        """Those of the game in progress."""
        return [each for each in self.history if each.game == self.settings.game]

    @property
    def phase(self) -> str:
        if self.lesson is None:
            return "setup"
        if not (rounds := self.rounds):
            return "lobby"
        return "open" if rounds[-1].result is None else "debrief" if self.settings.shows_debrief else "result"

    @property
    def step(self) -> str:
        """Names this point of the game, so that a command that is sent twice can be told from the next one."""
        return f"{self.settings.game}.{len(self.history)}.{self.phase}"

    @property
    def is_solo(self) -> bool:
        """Whether the teacher's key has the only seat."""
        return player_id(self.settings.teacher_key) in self.players

    def _set(self, *also: tuple[str, str, Any], **changes: Any) -> None:
        settings = self.settings.model_copy(update=changes)
        self._store.write(("settings", "", settings.model_dump()), *also)
        self.settings = settings

    def _require(self, *phases: str, otherwise: str) -> None:
        if self.phase not in phases:
            raise OutOfTurn(otherwise)

    # What the teacher does

    def begin(self, lesson: Any, rules: Any, solo_role: Any = None) -> None:
        """A new game, with new scores. Players keep their seats, and earlier rounds stay in the file."""
        self._require("setup", "lobby", "result", "debrief", otherwise="Close the round first.")
        if not isinstance(lesson, str) or lesson not in LESSONS:
            raise InputError(f"Choose one of the lessons {', '.join(LESSONS)}.")
        rules, teacher = checked(LESSONS[lesson].rule_form, rules), player_id(self.settings.teacher_key)
        players = {key: each for key, each in self.players.items() if key != teacher}
        if solo_role is not None:
            if players:
                raise OutOfTurn("Others have joined. To play alone, remove them first.")
            players = {teacher: Player(id=teacher, name="You", seat=self._seat(solo_role, {}))}
        seat = ("players", teacher, players[teacher].model_dump() if teacher in players else None)
        number = self.settings.game + (self.phase != "lobby")
        self._set(seat, game=number, lesson=lesson, rules=rules, shows_debrief=False)
        self.players = players

    def open_round(self, rules: Any) -> None:
        self._require("lobby", "result", "debrief", otherwise="Choose a lesson, or close the round that is open.")
        if len(self.history) >= MAX_ROUNDS:
            raise OutOfTurn(f"A game's file holds {MAX_ROUNDS} rounds. Start `abm game` with the name of a new file.")
        assert self.lesson is not None
        rules, number = checked(self.lesson.rule_form, rules), len(self.history) + 1
        seats = street(player.seat for player in self.players.values())
        deal = self.lesson.draw(self.settings.seed, number, seats, rules)
        opened = Round(self.lesson(rules, deal))
        played = PlayedRound(
            id=number,
            game=self.settings.game,
            number=len(self.rounds) + 1,
            lesson=self.lesson.key,
            rules=rules,
            deal=deal,
        )
        self._set(("rounds", str(number), played.model_dump()), rules=rules, shows_debrief=False)
        self.open, self.history = opened, [*self.history, played]

    def close_round(self) -> None:
        """Clear, deliver and settle."""
        self._require("open", otherwise="No round is open.")
        assert self.open is not None
        players = [player for player in self.players.values() if player.seat in self.open.lesson.seats]
        result = self.open.settle(self.bids, {player.seat for player in players})
        played = self.history[-1].model_copy(update={"players": players, "result": result})
        self._store.write(
            ("rounds", str(played.id), played.model_dump()), *(("bids", seat, None) for seat in self.bids)
        )
        self.history, self.open, self.bids = [*self.history[:-1], played], None, {}

    def show_debrief(self, is_shown: bool) -> None:
        self._require("result", "debrief", otherwise="The debrief follows a round's result.")
        self._set(shows_debrief=is_shown)

    def lock(self, is_locked: bool) -> None:
        self._set(is_locked=is_locked)

    def remove(self, player: Any) -> None:
        """Give a player's seat back to the built-in agent."""
        if isinstance(player, str) and player in self.players:
            self._remove([self.players[player]])

    def dismiss(self) -> None:
        """Remove all players, and change the code so that they stay out."""
        self._remove(list(self.players.values()), code=new_code(), link_code=new_key())

    def _remove(self, players: list[Player], **changes: Any) -> None:
        seats = {player.seat for player in players}
        self._set(
            *(("players", each.id, None) for each in players), *(("bids", seat, None) for seat in seats), **changes
        )
        self.players = {key: each for key, each in self.players.items() if each.seat not in seats}
        self.bids = {seat: bid for seat, bid in self.bids.items() if seat not in seats}

    # What players do

    def join(self, key: Any, name: Any, role: Any) -> None:
        """Seat the browser that made up `key`. Asking again changes nothing, so a lost answer does no harm."""
        is_taken = key in (self.settings.teacher_key, self.settings.screen_key, self.settings.link_code)
        if not isinstance(key, str) or not re.fullmatch(r"[0-9a-f]{32}", key) or is_taken:
            raise InputError("A player's key is 32 random hexadecimal digits. Reload the page.")
        if player_id(key) in self.players:
            return
        if self.settings.is_locked or self.is_solo:
            raise OutOfTurn("This game takes no more players. Ask the teacher to let you in.")
        if len(self.players) >= MAX_PLAYERS:
            raise OutOfTurn(f"The game is full, with {MAX_PLAYERS} players. Play together with a neighbour.")
        player = Player(id=player_id(key), name=self._name(name), seat=self._seat(role, self.players))
        self._store.write(("players", player.id, player.model_dump()))
        self.players = self.players | {player.id: player}

    def _name(self, name: Any) -> str:
        name = " ".join(unicodedata.normalize("NFC", name).split()) if isinstance(name, str) else ""
        if not 1 <= len(name) <= MAX_NAME or not name.isprintable():
            raise InputError(f"Give a name of 1 to {MAX_NAME} visible characters.")
        if any(name.casefold() == player.name.casefold() for player in self.players.values()):
            raise OutOfTurn("Somebody has that name already. Choose another.")
        return name

    @staticmethod
    def _seat(role: Any, players: dict[str, Player]) -> str:
        if not isinstance(role, str) or role not in ROLES:
            raise InputError(f"Choose one of the roles {', '.join(ROLES)}.")
        if (seat := free_seat(role, (player.seat for player in players.values()))) is None:
            raise OutOfTurn(f"Somebody is the {ROLES[role].title.lower()} already. Choose another role.")
        return seat

    def round_for(self, player: Player, round_id: Any) -> Lesson:
        """The open round, if that is the one that the player means and has a seat in."""
        opened = self.open
        if opened is None or type(round_id) is not int or round_id != self.history[-1].id:
            raise OutOfTurn("That round is closed, so this decision does not count.")
        if player.id not in self.players or player.seat not in opened.lesson.seats:
            raise OutOfTurn("You have no seat in this round.")
        return opened.lesson

    def bid(self, player: Player, round_id: Any, decision: Any) -> None:
        """Until the round closes, a later bid replaces an earlier one."""
        decision = checked(self.round_for(player, round_id).form(player.seat), decision)
        if decision != self.bids.get(player.seat):
            self._store.write(("bids", player.seat, decision))
            self.bids = self.bids | {player.seat: decision}
