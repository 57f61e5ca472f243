"""The options of `solve`. The other functions, the commands and batch studies all take these."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import Field, dataclass, field, fields
from inspect import Parameter, cleandoc, signature
from numbers import Integral
from textwrap import fill
from typing import Any, TypeVar

from .errors import InputError, unknown

Setting = str | int | float | bool  # the value of a solver's option
OwnTerm = Callable[..., object]  # a function from the model to an expression
ObjectiveLike = str | OwnTerm | Mapping[str, float] | Mapping[str | OwnTerm, float]
F = TypeVar("F", bound=Callable[..., Any])


def _option(default: Any, meaning: str, written: Any = None, value: str = "") -> Any:
    """`written` is the type that a flag or a study file gives, and `value` names a flag's value."""
    return field(default=default, metadata={"meaning": meaning, "written": written, "value": value})


@dataclass(frozen=True)
class Options:
    """What to solve, and how."""

    objective: Any = _option(
        "import",
        "What to minimise: a name, or a sum such as 'losses + 10*curtailment'. In Python, also a "
        "dict of weights, or a function that takes the model and returns an expression.",
        str,
        "NAME",
    )
    v_min: float | None = _option(
        None, "The lowest voltage in per unit, in place of the case's.", float, "PU"
    )
    v_max: float | None = _option(
        None, "The highest voltage in per unit, in place of the case's.", float, "PU"
    )
    vn_max: float | None = _option(
        None, "The highest voltage from a neutral to ground, in per unit.", float, "PU"
    )
    ratings: bool = _option(True, "Keep lines and transformers within their thermal ratings.", bool)
    unbalance_max_pct: float | None = _option(
        None, "The most negative-sequence voltage, in percent of the positive.", float, "PCT"
    )
    soft_limits: bool = _option(
        False, "If the limits cannot all be met, break them as little as can be.", bool
    )
    profiles: Any = _option(
        None,
        "A file or DataFrame of factors and prices over time, or 'case' for the case's own.",
        str,
        "FILE",
    )
    controls: Any = _option(
        (),
        "Also decide any of 'taps', 'capacitors', 'loads' and 'switches'. In Python, a Result "
        "gives settings to hold.",
        str,
        "LIST",
    )
    max_tap_moves: int | None = _option(
        None, "The most steps that each regulator may move, over the whole horizon.", int, "N"
    )
    extend: Any = _option(None, "A function that adds to the model before it is solved.")
    as_published: bool = _option(False, "Keep a paper's own form where it is corrected.", bool)
    refine: bool = _option(
        False, "Repair a linear answer by SQP, until it holds in exact AC.", bool
    )
    local_controls: bool = _option(
        False, "Let regulators and capacitors act by their own controls, at each step.", bool
    )
    window_hours: float | None = _option(
        None, "Plan storage this many hours at a time, carrying its charge over.", float, "HOURS"
    )
    lookahead_hours: float | None = _option(
        None, "The hours beyond each window that are planned, but not kept.", float, "HOURS"
    )
    solver: Any = _option(
        None,
        "'highs', 'ipopt', an Ipopt's path, or any solver that Pyomo knows. By default, "
        "whichever fits.",
        str,
        "NAME",
    )
    solver_options: Mapping[str, Setting] | None = _option(
        None, "Settings for the solver, by its own names.", dict, "NAME=VALUE"
    )
    time_limit: float | None = _option(
        None, "Seconds for the solver, after which the best point found is taken.", float, "SECONDS"
    )
    tee: bool = _option(False, "Show the solver's log.", bool)
    tie_break: bool = _option(
        True, "Of a linear model's optima, take the one with the least losses.", bool
    )
    scenarios: Any = _option(
        None,
        "A table of uncertain loads and generation, for a plan with a stated risk. In Python, also "
        "a dict of arrays, as for batch_power_flow.",
        str,
        "FILE",
    )
    risk: float | None = _option(
        None, "The share of those scenarios in which the plan may break a limit.", float, "SHARE"
    )
    threads: int | None = _option(
        None, "For steps that nothing couples. By default, one for each processor.", int, "N"
    )

    def __post_init__(self) -> None:
        for name in ("ratings", "soft_limits", "local_controls", "tie_break"):
            if str(getattr(self, name)) not in ("True", "False") or isinstance(
                getattr(self, name), str
            ):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if not (self.extend is None or callable(self.extend)):
            raise InputError(f"extend must be a function that takes the model, not {self.extend!r}")
        if not isinstance(self.solver_options, Mapping | None):
            raise InputError(f"solver_options must be a dict, not {self.solver_options!r}")
        if self.time_limit is not None and not _is_at_least(self.time_limit, 0):
            raise InputError(f"time_limit must be a number of seconds, not {self.time_limit!r}")
        if (self.scenarios is None) != (self.risk is None):
            raise InputError("scenarios and risk go together: the risk is a share of the scenarios")
        if self.risk is not None and not (_is_at_least(self.risk, 0) and self.risk < 1):
            raise InputError(f"risk is a share from 0 to below 1, such as 0.05, not {self.risk!r}")
        threads = self.threads
        if threads is not None and (not isinstance(threads, Integral) or threads < 1):
            raise InputError(f"threads must be a whole number from 1 up, not {threads!r}")
        moves = self.max_tap_moves
        if moves is not None and (not _is_at_least(moves, 0) or moves % 1 or moves is True):
            raise InputError(f"max_tap_moves must be a whole number from 0 up, not {moves!r}")
        for name in ("window_hours", "lookahead_hours"):
            if (hours := getattr(self, name)) is not None and not _is_at_least(hours, 0):
                raise InputError(f"{name} must be a number of hours, not {hours!r}")
        if not self.window_hours and (self.window_hours, self.lookahead_hours) != (None, None):
            raise InputError("windows need a window_hours above 0")
        if self.window_hours and self.profiles is None:
            raise InputError("window_hours needs profiles")

    def changed(self) -> list[str]:
        """The names of those that are not at their defaults."""
        return [
            name
            for name, one in OPTIONS.items()
            if type(getattr(self, name)) is not type(one.default)
            or getattr(self, name) != one.default
        ]


def _is_at_least(value: Any, least: float) -> bool:
    try:
        return bool(least <= value < float("inf"))
    except TypeError:
        return False


OPTIONS: dict[str, Field[Any]] = {one.name: one for one in fields(Options)}
SOLVER_OPTIONS = ("solver", "solver_options", "time_limit", "tee")
WINDOW_OPTIONS = ("window_hours", "lookahead_hours")
# Those that no one model can hold.
MANY_SOLVES = ("refine", "local_controls", "scenarios", "risk", "threads", *WINDOW_OPTIONS)
MODEL_OPTIONS = [name for name in OPTIONS if name not in (*SOLVER_OPTIONS, *MANY_SOLVES)]
STUDY_OPTIONS = ("v_min", "v_max", "vn_max", "ratings", "unbalance_max_pct", "profiles")
SNAPSHOT_OPTIONS = [name for name in OPTIONS if name not in ("profiles", *WINDOW_OPTIONS)]


def read_options(given: Mapping[str, Any], allowed: Collection[str] = OPTIONS) -> Options:
    """Options from keywords. One that is not allowed is refused by name."""
    for name in given:
        if name not in allowed:
            raise InputError(unknown("option", name, allowed))
    return Options(**given)


def documenting_options(function: F) -> F:
    """Put the options into the signature and the docstring of a function that has `**options`."""
    *own, _ = signature(function).parameters.values()
    named = {parameter.name for parameter in own}
    keywords = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=one.default, annotation=one.type)
        for name, one in OPTIONS.items()
        if name not in named
    ]
    function.__signature__ = signature(function).replace(parameters=own + keywords)  # type: ignore[attr-defined]
    lines = [
        fill(
            f"{name}: {one.metadata['meaning']}",
            96,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
        )
        for name, one in OPTIONS.items()
    ]
    function.__doc__ = cleandoc(function.__doc__ or "").replace("    {options}", "\n".join(lines))
    return function
