"""How often a plan breaks a limit, as measured on scenarios that did not shape it."""

from dataclasses import dataclass

from scipy.special import betaincinv

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Risk:
    """Of `tried` scenarios that were held out, the plan broke a limit in `broken`."""

    asked: float
    broken: int
    tried: int
    cost: float  # of the margins, in the objective
    is_before_last: bool = False  # whether the plan was then tightened to suit those too

    @property
    def measured(self) -> float | None:
        """The share, if any scenario was held out."""
        return self.broken / self.tried if self.tried else None

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, on the true share."""
        broken, kept, tail = self.broken, self.tried - self.broken, (1 - CONFIDENCE) / 2
        low = betaincinv(broken, kept + 1, tail) if broken else 0
        return float(low), float(betaincinv(broken + 1, kept, 1 - tail) if kept else 1)

    def as_dict(self) -> dict[str, object]:
        """Plain values, for JSON."""
        found = {"asked": self.asked, "measured": self.measured, "held_out": self.tried}
        return found | {"interval": list(self.interval), "margin_cost": self.cost}

    def __str__(self) -> str:
        cost = f"the margins cost {self.cost:z.6g} in the objective"
        if self.measured is None:
            return f"no scenario was left to measure the risk on; {cost}"
        low, high = self.interval
        return (
            f"risk {self.measured:.1%} in {self.tried} scenarios that did not shape the plan"
            + ", before it was tightened for those too" * self.is_before_last
            + f" ({CONFIDENCE:.0%} confidence: {low:.1%} to {high:.1%}); {cost}"
        )
