"""What a state estimate says of its own accuracy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..circuit.circuit import Array

SIGNIFICANCE = 0.01  # how often good meters would be taken for bad ones


@dataclass(frozen=True)
class Estimate:
    """The arrays have a row for each step."""

    vm_sd: Array  # by node
    residuals: pd.DataFrame
    chi_squared: Array  # the sum of the squared, weighted residuals
    freedom: Array  # its degrees of freedom

    @property
    def p_value(self) -> float | None:
        """The chance of so large a sum from good meters. None if no reading is redundant."""
        freedom = self.freedom.sum()
        return float(chdtrc(freedom, self.chi_squared.sum())) if freedom else None

    @property
    def passes(self) -> bool | None:
        """Whether the readings fit the network as well as their standard deviations say."""
        return None if self.p_value is None else self.p_value >= SIGNIFICANCE

    def as_dict(self) -> dict[str, object]:
        """The chi-squared test as plain values, for JSON."""
        sums = {
            "value": float(np.sum(self.chi_squared)),
            "degrees_of_freedom": int(self.freedom.sum()),
        }
        return sums | {"p_value": self.p_value, "passes": self.passes}

    def __str__(self) -> str:
        if self.p_value is None:
            return "no reading is redundant, so the chi-squared test cannot find a bad one"
        verdict, total = "passes" if self.passes else "fails", self.chi_squared.sum()
        return (
            f"the chi-squared test {verdict}: {total:.4g} on {self.freedom.sum()} degrees of "
            f"freedom, p = {self.p_value:.2g}"
        )
