"""What the teacher and the players can choose, and the check of what they send."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from abm.core.errors import InputError

Answers = dict[str, Any]
"""A value for each field of a form, by its key: a player's decision, or the teacher's rules."""


@dataclass(frozen=True)
class Option:
    value: str | float
    label: str
    meaning: str = ""


@dataclass(frozen=True)
class Choice:
    key: str
    label: str
    options: Sequence[Option]
    """Among rules, the first is the default."""

    def option(self, value: Any) -> Option:
        for option in self.options:
            if option.value == value and not isinstance(value, bool):
                return option
        raise InputError(f"{self.label}: choose one of {', '.join(option.label for option in self.options)}.")

    def checked(self, value: Any) -> Any:
        return self.option(value).value

    def words(self, value: Any) -> str:
        return self.option(value).label


@dataclass(frozen=True)
class Slider:
    key: str
    label: str
    low: float
    high: float
    step: float
    unit: str

    def checked(self, value: Any) -> float:
        """The step nearest to `value`. NaN lies in no range."""
        if type(value) not in (int, float) or not self.low <= value <= self.high:
            raise InputError(f"{self.label}: give a number from {self.low:g} to {self.high:g} {self.unit}.")
        return round(round(value / self.step) * self.step, 6) + 0.0

    def words(self, value: float) -> str:
        digits = 2 if self.step < 0.1 else 1 if self.step < 1 else 0
        return f"{'+' * (self.low < 0 < value)}{value:.{digits}f} {self.unit}"


Form = Sequence[Choice | Slider]


def checked(form: Form, answers: Any) -> Answers:
    keys = [field.key for field in form]
    if not isinstance(answers, dict) or set(answers) != set(keys):
        raise InputError(f"Give a value for each of these, and for nothing else: {', '.join(keys)}.")
    return {field.key: field.checked(answers[field.key]) for field in form}


def in_words(form: Form, answers: Answers) -> list[tuple[str, str]]:
    return [(field.label, field.words(answers[field.key])) for field in form]


def as_json(form: Form) -> list[dict[str, Any]]:
    return [asdict(field) for field in form]
