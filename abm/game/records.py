"""What the game's file holds. A change to one of these needs a new `store.FORMAT`, unless old files still fit."""

import secrets
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from abm.game.forms import Answers
from abm.game.lesson import Deal

_CODE_LETTERS = "ABCDEFGHJKMNPQRSTUVWXYZ23456789"
"""None of them looks like another."""


def new_key() -> str:
    return secrets.token_hex(16)


def new_code() -> str:
    return "".join(secrets.choice(_CODE_LETTERS) for _ in range(6))


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Settings(Record):
    seed: int
    teacher_key: str = Field(default_factory=new_key)
    screen_key: str = Field(default_factory=new_key)
    code: str = Field(default_factory=new_code)
    link_code: str = Field(default_factory=new_key)
    """The code in the QR code. It is too long to guess, so it works while wrong codes are being refused."""
    is_locked: bool = False
    game: int = 0
    """The number of the game in progress. Each has one lesson, and scores of its own."""
    lesson: str | None = None
    rules: Answers = Field(default_factory=dict)
    shows_debrief: bool = False


class Player(Record):
    id: str
    """The hash of the key that the player's browser holds."""
    name: str
    seat: str


class PlayedRound(Record):
    id: int
    """Counts the rounds of the whole file, as `number` does those of one game."""
    game: int
    number: int
    lesson: str
    rules: Answers
    deal: Deal
    players: list[Player] = Field(default_factory=list)
    """Those who had a seat when it closed."""
    result: dict[str, Any] | None = None
    """That of `scoring.Round.settle`, or None while it is open."""
