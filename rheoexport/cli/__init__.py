"""The command line. Heavy imports wait until a command runs, so that --help answers at once."""

import signal
import sys
import warnings
from contextlib import nullcontext
from typing import Annotated

import typer

from rheoexport.cli import choosing, inspecting, laws, reading, training
from rheoexport.cli.common import say
from rheoexport.errors import ConvergenceError, InputError
from rheoexport.files import naming_outputs
from rheoexport.mpi import failing_together
from rheoexport.version import __version__

_app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    no_args_is_help=True,
)
_app.command()(reading.read)
_app.command()(training.learn)
_app.command()(choosing.compare)
_app.command()(choosing.design)
_app.command()(laws.validate)
_app.command()(inspecting.inspect)
_app.command()(laws.export)
_app.command("import")(laws.import_)
_app.command()(training.synthesize)


def _version(wanted: bool) -> None:
    if wanted:
        say(__version__)
        raise typer.Exit


@_app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Learn a flow law from data, check it, and export it.

    Exit status: 0 success, 1 a failed validation or fit, 2 bad input, 130 an interrupted fit.
    """


def _show_warning(message: object, *_: object, **__: object) -> None:
    say(f"Warning: {message}", error=True)


def main() -> None:
    # PETSc reads sys.argv when it is imported, and complains at exit of flags that are not its own.
    arguments, sys.argv = sys.argv[1:], sys.argv[:1]
    warnings.showwarning = _show_warning
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a stopped fit is kept
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        # With --json, nothing else is printed.
        with failing_together(), nullcontext() if "--json" in arguments else naming_outputs(say):
            _app(arguments, prog_name="rheoexport")
    except (InputError, ConvergenceError) as error:
        say(f"Error: {error}", error=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        say("Error: there is not enough memory. Use fewer rows, points or cells.", error=True)
        sys.exit(2)
