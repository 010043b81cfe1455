"""YAML text to plain data, with the line of every key, within stated limits, and without running anything.

Scalars follow YAML 1.2, so ``21:00`` stays a time, ``1e-3`` is a number, and ``no`` is a word.
"""

import re
from typing import Any

import yaml

from abm.core.errors import InputError
from abm.scenario.origins import Key, Origins

MAX_DEPTH = 32
MAX_VALUES = 200_000
"""Counted with aliases expanded."""

_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9_]{0,100})")
_FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_PLAIN_TAGS = tuple(f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "map", "seq"))


def parse_yaml(text: str, name: str) -> tuple[Any, Origins]:
    """The data in `text`, and where in the file `name` each key stands."""
    try:
        _check_events(text, name)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
        begun = f" ({error.context}, from line {marks[-1].line + 1})" if error.context else ""
        cure = "Indent with spaces, not tabs." if "\\t" in str(error.problem) else "Check indents, brackets and quotes."
        raise InputError(f"{name}, line {marks[0].line + 1}: not valid YAML: {error.problem}{begun}. {cure}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{name}: not a YAML text: {str(error).splitlines()[0]}. Save it as plain text.") from None
    builder = _Builder(name)
    return (None if root is None else builder.build(root, ())), builder.origins


def _check_events(text: str, name: str) -> None:
    """Refuse deep nesting before the recursive composer meets it, and any tag that asks for an object."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        place = f"{name}, line {event.start_mark.line + 1 if event.start_mark else 1}"
        _check_size(place, depth, count // 2)
        if (tag := getattr(event, "tag", None)) and tag not in _PLAIN_TAGS:
            raise InputError(f"{place}: the tag '{tag}' is not allowed, as a scenario holds plain data. Remove it.")


def _check_size(place: str, depth: int, values: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"{place}: nested more than {MAX_DEPTH} levels deep, or an alias contains itself. Flatten it.")
    if values > MAX_VALUES:
        raise InputError(f"{place}: over {MAX_VALUES:,} values, with aliases expanded. Put data in a data file.")


class _Builder:
    def __init__(self, name: str) -> None:
        self.name = name
        self.origins = Origins({(): name})
        self.values = 0

    def place(self, node: yaml.Node) -> str:
        return f"{self.name}, line {node.start_mark.line + 1}"

    def build(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self.values += 1
        _check_size(self.place(node), depth, self.values)
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node.value) if node.style is None else node.value
        if isinstance(node, yaml.SequenceNode):
            self.origins.update({(*key, index): self.place(item) for index, item in enumerate(node.value)})
            return [self.build(item, (*key, index), depth + 1) for index, item in enumerate(node.value)]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value in node.value:
            name, place = name_node.value, self.place(name_node)
            if not isinstance(name, str):
                raise InputError(f"{place}: a key should be a word. Check the brackets and colons.")
            if name == "<<":
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(source, yaml.MappingNode):
                        raise InputError(f"{place}: '<<' merges mappings only. Point it at one.")
                    merged = self.build(source, key, depth + 1) | merged
            elif name in own:
                raise InputError(f"{place}: '{name}' is given twice. Remove one of the two.")
            else:
                self.origins[*key, name] = place
                own[name] = self.build(value, (*key, name), depth + 1)
        return merged | own


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    return float(text) if _FLOAT.fullmatch(text) else text


def dump_yaml(data: Any) -> str:
    """Text that `parse_yaml`, and any YAML 1.1 reader, reads back as `data`."""

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True

        def represent_str(self, data: str) -> yaml.ScalarNode:
            plain = isinstance(_scalar(data), str) and not data[0].isdigit()
            return self.represent_scalar("tag:yaml.org,2002:str", data, style=None if plain else '"')

    Dumper.add_representer(str, Dumper.represent_str)
    return yaml.dump(data, Dumper=Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
