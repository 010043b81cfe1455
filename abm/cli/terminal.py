"""Printing. Results go to standard output, and notes and progress to standard error. No text is read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from rich.console import Console


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def say(text: str = "", style: str | None = None) -> None:
    _console().print(text, style=style, soft_wrap=True)


def note(text: str) -> None:
    _console(stderr=True).print(f"Note: {text}", style="yellow", soft_wrap=True)


def warn(texts: Sequence[str]) -> None:
    """Warnings about results, together under one heading."""
    if texts:
        say("Warnings:" if len(texts) > 1 else "Warning:", "bold yellow")
        say("\n".join(f"- {text}" for text in texts), "yellow")


def complain(text: str) -> NoReturn:
    _console(stderr=True).print(f"Error: {text}", style="red", soft_wrap=True)
    sys.exit(1)


def table(header: Sequence[str] | None, rows: Iterable[Sequence[str]], right: Sequence[int] = ()) -> None:
    """`right` holds the numbers of the columns that are aligned to the right."""
    from rich.table import Table

    grid = Table(*(header or ()), box=None, show_header=header is not None, header_style="dim")
    for row in rows:
        grid.add_row(*row)
    for number, column in enumerate(grid.columns):
        column.justify, column.overflow = "right" if number in right else "left", "fold"
    _console().print(grid)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A function to tell how much is done of how much. The bar shows only on a terminal."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = _console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
