"""The pyomo-dist command. Nothing heavy is imported until a command runs."""

import io
import sys
import warnings
from typing import Any

import typer

from .. import __version__
from ..errors import CaseWarning, InputError, NoSolution
from ..progress import LINE
from . import capacity, examples, information, solving, studies
from .interruption import Interruption

NO_SOLUTION, BAD_INPUT, STOPPED = 1, 2, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done, 1 no solution, 2 bad input or usage, 130 stopped.",
)
for command in (
    solving.compare,
    solving.pf,
    solving.opf,
    solving.estimate,
    capacity.hosting,
    capacity.envelopes,
    solving.convert,
    studies.batch,
    studies.study,
    examples.examples,
    information.doctor,
):
    app.command()(command)
app.command("list")(information.list_names)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pyomo-dist {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Show the version."
    ),
) -> None:
    """Optimal power flow on unbalanced feeders, with every linear answer checked in exact AC."""


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    LINE.clear()
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may not fit the console's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", CaseWarning)
        warnings.showwarning = _show_warning
        interruption = Interruption()
        if arguments is None:  # this is a process of its own, and not a call from Python
            interruption.watch()
            sys.unraisablehook = _unless_interrupted
        try:
            app(arguments, prog_name="pyomo-dist")
        except BaseException as error:
            if interruption.happened or isinstance(error, KeyboardInterrupt):
                sys.exit(STOPPED)
            if not isinstance(error, NoSolution | InputError | OSError | MemoryError):
                raise
            print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
            sys.exit(NO_SOLUTION if isinstance(error, NoSolution) else BAD_INPUT)


def _unless_interrupted(unraisable: Any) -> None:
    """Ctrl-C in a callback cannot be raised. The watchdog then ends the process."""
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)
