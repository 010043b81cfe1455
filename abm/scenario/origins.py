"""Where each key of a scenario was written, for messages."""

Key = tuple[str | int, ...]
OVERRIDE = "override "
"""How the place of a value begins that was set on top of the files, as by --set."""


class Origins(dict[Key, str]):
    """A place, such as ``base.yaml, line 7``, for each key."""

    def describe(self, key: Key) -> str:
        """The place of `key`, or of the nearest section around it that has one, and then its dotted name."""
        place = next((self[key[:depth]] for depth in range(len(key), -1, -1) if key[:depth] in self), "scenario")
        return f"{place}: {dotted(key)}" if key else place

    def drop(self, key: Key) -> None:
        """Forget `key` and all that is inside it."""
        for known in [known for known in self if known[: len(key)] == key]:
            del self[known]


def dotted(key: Key) -> str:
    return ".".join(map(str, key))
