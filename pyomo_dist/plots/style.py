"""What the plots share. The colours are Okabe and Ito's, which stay apart in colour blindness."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..results.result import Result

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>p"
PHASE_COLOURS = dict(zip("abc", COLOURS))
PHASE_MARKERS = dict(zip("abc", MARKERS))
DASHES = ("-", "--", ":", "-.")
SIZE = (7.5, 4.2)


def colour(i: int) -> str:
    """The i-th colour, round and round."""
    return COLOURS[i % len(COLOURS)]


def new_figure(width: float = SIZE[0], height: float = SIZE[1]) -> Figure:
    """A figure for a file, which needs no screen and opens no window."""
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def axes_for(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The user's axes, or new ones on a pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def literal(text: object) -> str:
    """A user's name, kept from being read as mathematics or as a hidden label."""
    return str(text).replace("$", r"\$").replace("_", "\u200b_", str(text).startswith("_"))


def finish(ax: Axes, x: str, y: str, title: str = "", legend: bool = True) -> Axes:
    """Label the axes, and put the legend beside them."""
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(literal(title), loc="left", fontsize="medium")
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def at_step(table: pd.DataFrame, step: int) -> pd.DataFrame:
    """One step's rows of a result's table."""
    last = table["step"].max() if "step" in table and len(table) else 0
    if step not in range(last + 1):
        raise InputError(f"step must be from 0 to {last}, not {step}")
    return table[table["step"] == step] if "step" in table else table


def step_name(result: Result, step: int) -> str:
    """Such as 'step 3, at hour 18'; nothing for a snapshot."""
    if "step" not in result.voltages:
        return ""
    row = result.totals.iloc[step]
    when = str(row["time"]).removeprefix("0 days ") if "time" in row else f"hour {row['hour']:g}"
    return f"step {step}, at {when}"


def title_of(result: Result, step: int) -> str:
    """The case and the formulation, and the step if there are several."""
    loose = "a loose relaxation: these voltages are not real" * result._is_loose()
    return ", ".join(
        filter(None, [result.network.name, result.formulation, step_name(result, step), loose])
    )
