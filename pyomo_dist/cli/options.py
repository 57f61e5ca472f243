"""The arguments that several commands share. The flags of `solve` are made from its options."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from ..errors import InputError
from ..options import OPTIONS

F = TypeVar("F", bound=Callable[..., Any])

Case = Annotated[
    str,
    Argument(
        metavar="CASE",
        help="A bundled name, a folder of CSV tables, a workbook, or a .dss, .m or .json file.",
    ),
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the results to this folder.")]
FormulationName = Annotated[
    str, Option("--formulation", "-f", metavar="NAME", help="See 'pyomo-dist list'.")
]


def with_flags(names: Iterable[str] = OPTIONS) -> Callable[[F], F]:
    """Give a command that takes `**options` a flag for each of these that can be written down."""

    def decorated(command: F) -> F:
        *own, _ = signature(command).parameters.values()
        flags = [_flag(name) for name in names if OPTIONS[name].metadata["written"]]
        command.__signature__ = signature(command).replace(parameters=own + flags)  # type: ignore[attr-defined]
        command.__annotations__ = {one.name: one.annotation for one in own + flags}
        return command

    return decorated


def _flag(name: str) -> Parameter:
    about, default = OPTIONS[name].metadata, OPTIONS[name].default
    kind, spellings = about["written"], []
    if kind is not bool:
        kind, default = (list[str] if kind is dict else kind) | None, default or None
    elif not default:
        spellings = ["--" + name.replace("_", "-")]
    meaning = about["meaning"].partition(" In Python")[0].replace(" or DataFrame", "")
    option = Option(*spellings, metavar=about["value"] or None, help=meaning)
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags' values as keywords of `solve`."""
    options = {name: value for name, value in flags.items() if value is not None}
    if pairs := options.pop("solver_options", None):
        options["solver_options"] = dict(map(_setting, pairs))
    return options


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise InputError(f"--solver-options takes NAME=VALUE, once for each, and not {text!r}")
    for kind in (int, float):
        with suppress(ValueError):
            return name, kind(value)
    return name, {"true": True, "false": False}.get(value.lower(), value)
