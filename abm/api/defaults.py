"""What becomes of progress and notes unless the caller asks for them."""

import warnings


def warn(note: str) -> None:
    warnings.warn(note, stacklevel=2)


def quiet(done: int, total: int) -> None:
    pass
