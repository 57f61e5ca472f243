"""What a reader must know of a result before anything else, in a sentence or two."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .check import Check

GOOD, DOUBTFUL, BAD = "holds", "doubt", "breaks"
HOLDS = "This holds in exact AC: no limit is broken."


class Verdict(NamedTuple):
    """The text, and which of GOOD, DOUBTFUL and BAD it is."""

    text: str
    mood: str


def verdict_of(
    check: Check, status: str, shed: pd.DataFrame, totals: pd.DataFrame, broken_before: int
) -> Verdict:
    """Unserved load comes first, then the limits, and then whether the answer is proven."""
    unserved, limits = _unserved(shed, totals), _limits(check, broken_before)
    if unserved and check.holds:
        limits = "No limit is broken in what has supply."
    doubt = "The answer is not proven to be the best." * (status == "feasible")
    mood = BAD if unserved or not check.holds else DOUBTFUL if doubt else GOOD
    return Verdict(" ".join(filter(None, [unserved, limits, doubt])), mood)


def _unserved(shed: pd.DataFrame, totals: pd.DataFrame) -> str:
    if shed.empty:
        return ""
    hours, is_timed = totals["duration_h"].to_numpy(), "step" in shed
    lost = float(shed["p_kw"] @ hours[shed["step"] if is_timed else np.zeros(len(shed), int)])
    served, amount = float(totals["load_kw"] @ hours), f"{lost:.6g} {'kWh' if is_timed else 'kW'}"
    if served < 1e-6 * lost:
        return f"No load is served: all {amount} of it is without supply."
    return f"{amount} of load is not served, which is {100 * lost / (lost + served):.3g}% of it."


def _limits(check: Check, before: int) -> str:
    count = len(check.violations)
    if check.holds:
        return HOLDS
    if not check.converged:
        return "This does not hold: in exact AC the voltage collapses."
    if not count:
        return "This cannot be checked, as the network's equations were edited."
    text = f"This does not hold in exact AC: {count} limit{'s are' if count > 1 else ' is'} broken."
    if not before:
        return text
    if before < count:
        return (
            f"{text} Of those, {before} {'were' if before > 1 else 'was'} broken before the study."
        )
    return f"{text} {'All were' if count > 1 else 'It was'} broken before the study."
