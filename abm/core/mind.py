"""Memory and random numbers for every part that decides, arranged so that one seed always gives one result."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from abm.core.errors import InputError
from abm.core.streams import stream


@dataclass(frozen=True, slots=True)
class Outcome:
    """An actor's flows and money in one delivered slot, as `learn` gets them.

    For a group of homes, all but `slot` and `prices` have a value for each home.
    """

    slot: int
    """The slot's number, counted from the period's start."""
    net_kw: Any
    """The flow at the actor's meter, positive for import. For a mechanism, the flow at the transformer."""
    money_eur: Any
    """What it received less what it paid. A charge by the day, month or year comes in the last slot of that time."""
    flows: dict[str, Any]
    """Further figures by name. A home has each device's power in kW, `load_kw`, `pv_kw` and more."""
    prices: dict[str, float]
    """The slot's prices by name, in EUR/kWh, such as `buy_eur_kwh` and `sell_eur_kwh`."""


class Minds:
    """All who remember in one run, by name, and the decision that is being made."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.moment: tuple[str | int, ...] = ("start",)
        """Names the decision, such as ``("plan", 24)``. Each new value starts everyone's random stream anew."""
        self._all: dict[str, tuple[Mind, bool]] = {}

    def add(self, mind: "Mind", name: str, strict: bool = True) -> None:
        """Unless `strict`, a `memory` that cannot be kept is taken for a cache that happens to have that name."""
        self._all[name] = mind, strict
        vars(mind).update(_minds=self, _mind_name=name)

    def state(self) -> dict[str, Any]:
        state = {}
        for name, (mind, strict) in self._all.items():
            if "memory" in vars(mind):
                try:
                    state[name] = _packed(mind.memory)
                except TypeError as error:
                    if strict:
                        raise InputError(
                            f"The memory of {name} holds {error}, which a checkpoint cannot keep. Use numbers, text, "
                            "NumPy arrays, and lists, tuples, sets, deques and dicts of those."
                        ) from None
        return state

    def restore(self, state: dict[str, Any]) -> None:
        for name, packed in state.items():
            mind, memory = self._all[name][0], _unpacked(packed)
            if isinstance(mind.memory, dict) and isinstance(memory, dict):  # Others may hold on to the same dict.
                mind.memory.clear()
                mind.memory.update(memory)
            else:
                mind.memory = memory


class _Stream:
    """An attribute that a class may shadow with an `rng` of its own."""

    def __get__(self, mind: "Mind", _: type | None = None) -> np.random.Generator:
        if mind is None:
            return self
        minds, (moment, rng) = mind._minds, vars(mind).get("_drawing", (None, None))
        if moment is not minds.moment:
            rng = stream(minds.seed, "mind", mind._mind_name, *minds.moment)
            vars(mind)["_drawing"] = (minds.moment, rng)
        return rng


class Mind:
    """The base of every part that decides: it has random numbers and a memory, and can learn.

    A decision may be asked for several times, in rehearsals, so it must change nothing. `learn` is called once for each
    slot, and may change `memory`.
    """

    _minds: Minds
    _mind_name: str

    rng = _Stream()
    """A NumPy random generator. Its draws depend only on the seed, its owner's name and the decision at hand."""

    @cached_property
    def memory(self) -> dict[Any, Any]:
        """A dict for whatever is to be remembered. Checkpoints save it, so it survives a resumed run."""
        return {}

    def learn(self, outcome: Outcome) -> None:
        """Override this to update `memory`. It is called once after each slot, with that slot's flows and money."""

    def _overrides(self, method: str, base: type) -> bool:
        return getattr(type(self), method) is not getattr(base, method)


_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}


def _packed(value: Any) -> Any:
    """JSON data and arrays, from which every type comes back as it was."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return ["array" if isinstance(value, np.ndarray) else "scalar", np.array(value)]
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is dict:
        return ["dict", [[_packed(key), _packed(item)] for key, item in value.items()]]
    if type(value) is deque:
        return ["deque", [_packed(item) for item in value], value.maxlen]
    if type(value) in _CONTAINERS.values():
        return [type(value).__name__, [_packed(item) for item in value]]
    raise TypeError(f"a {type(value).__name__}")


def _unpacked(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    kind, content, *rest = value
    if kind in ("array", "scalar"):
        return content if kind == "array" else content[()]
    if kind == "dict":
        return {_unpacked(key): _unpacked(item) for key, item in content}
    return _CONTAINERS.get(kind, deque)(map(_unpacked, content), *rest)
