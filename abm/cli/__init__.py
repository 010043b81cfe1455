"""The `abm` command. Its modules import the rest where they use it, so that `abm --help` answers at once."""

import os
import sys
from typing import Annotated

import typer

from abm import __version__
from abm.cli.convert import convert
from abm.cli.dashboard import dashboard
from abm.cli.experiments import compare, replicate, sweep
from abm.cli.game import game
from abm.cli.report import report
from abm.cli.run import run
from abm.cli.scenarios import init, scenarios
from abm.cli.sensitivity import sensitivity
from abm.cli.study import study
from abm.cli.terminal import complain
from abm.cli.validate import validate
from abm.core.errors import AbmError
from abm.core.garbage import collect_rarely
from abm.core.plugins import blame

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    run,
    replicate,
    sweep,
    sensitivity,
    compare,
    study,
    scenarios,
    init,
    validate,
    convert,
    report,
    dashboard,
    game,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"prosumer-abm {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Simulate a neighbourhood's electricity. Try: abm run demo"""


def main(arguments: list[str] | None = None) -> None:
    # The matrices here are small, so threads in BLAS only spin.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="abm")
    except AbmError as error:
        complain(str(error))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        complain(
            f"{place}{error.strerror or error}. Check the path, its permissions and the free space, then try again."
        )
    except MemoryError:
        complain("The machine ran out of memory. Use fewer households, a shorter period or a longer step.")
    except Exception as error:
        if (message := blame(error)) is None:
            raise
        complain(message)
