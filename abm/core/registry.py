"""Interchangeable parts, found by the name that a scenario gives them."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar

from abm.core.editions import CURRENT, Edition
from abm.core.errors import InputError, suggest
from abm.core.files_read import note_plugin

T = TypeVar("T")
REGISTRIES: "dict[str, Registry[Any]]" = {}
"""Every kind of plugin."""


class Registry(Generic[T]):
    """The classes of one kind, such as the household strategies, by name."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self._classes: dict[str, type[T]] = {}
        REGISTRIES.setdefault(kind, self)

    def register(self, name: str) -> Callable[[type[T]], type[T]]:
        """A class decorator that lets scenarios choose the class as `name`."""

        def add(cls: type[T]) -> type[T]:
            known = self._classes.get(name, cls)
            if known.__module__ != cls.__module__:  # A notebook cell that runs again may replace its own class.
                raise InputError(f"The {self.kind} '{name}' already exists in {known.__module__}. Choose another name.")
            self._classes[name] = cls
            note_plugin(cls.__module__)
            return cls

        return add

    @contextmanager
    def lending(self, classes: Mapping[str, type[T]]) -> Iterator[None]:
        """Know these classes too, for a while."""
        hidden = {name: self._classes[name] for name in classes if name in self._classes}
        self._classes.update(classes)
        try:
            yield
        finally:
            for name in classes:
                del self._classes[name]
            self._classes.update(hidden)

    def __getitem__(self, name: str) -> type[T]:
        if name not in self._classes:
            raise InputError(f"There is no {self.kind} '{name}'. {suggest(name, self)} Load your own with --plugin.")
        return self._classes[name]

    def create(
        self,
        name: str,
        context: object,
        options: Mapping[str, Any],
        prepare: Callable[[T], object] | None = None,
        edition: Edition = CURRENT,
    ) -> T:
        """An instance of the class `name`, made from its one fixed argument and the scenario's `options`.

        `prepare` gets the instance before its constructor runs.
        """
        cls: Any = edition[self.checked(name, options)]
        if prepare is None:
            return cls(context, **options)
        made: T = cls.__new__(cls)
        prepare(made)
        cls.__init__(made, context, **options)
        return made

    def checked(self, name: str, options: Mapping[str, Any]) -> type[T]:
        """The class `name`, if its constructor takes these `options`."""
        cls = self[name]
        try:
            inspect.signature(cls).bind(None, **options)
        except TypeError as error:
            takes = ", ".join(list(inspect.signature(cls).parameters)[1:]) or "none"
            raise InputError(
                f"The options of the {self.kind} '{name}' are wrong: {error}. It takes: {takes}."
            ) from None
        return cls

    def without_options(self, fixed: int) -> Iterator[str]:
        """The names of the classes that can be made from their `fixed` arguments alone."""
        for name, cls in self._classes.items():
            with suppress(TypeError):
                inspect.signature(cls).bind(*range(fixed))
                yield name

    def __iter__(self) -> Iterator[str]:
        return iter(self._classes)
