"""The states that a problem may choose between: all of them, or those that are a move apart."""

from collections.abc import Callable, Iterator

import numpy as np

from ...circuit.circuit import BASE_KVA, Circuit
from ...circuit.islands import grid_forming
from ...modelling.problem import Problem
from ...modelling.terms import shed_cost
from .sections import Closed, Fed, Sections

MOST_STATES, MOST_WORK = 1000, 150_000  # the second is the branchings times the ties
NEVER_NEGATIVE = ("shedding", "losses", "curtailment", "voltage-deviation", "effort", "peak")


class States:
    """Unless the objective has `shedding`, what is live stays so, and dead devices stay dead."""

    def __init__(self, problem: Problem, present: Circuit) -> None:
        switches = problem.network._checked()["switches"].rows
        operable = [row.name for row in switches if row.operable and "switches" in problem.controls]
        self.sections = sections = Sections(problem.circuit, operable)
        closed, forming = (
            {row.name for row in switches if row.closed},
            present.derived(grid_forming),
        )
        self.present = frozenset(
            number
            for number, tie in enumerate(sections.ties)
            if tie.name in (forming if tie.is_unit else closed)
        )
        legs, live = problem.circuit.legs, set(present.nodes)
        self._of_leg = sections.of_node[np.maximum(legs.start, legs.end)]
        is_live = np.array([node in live for node in problem.circuit.nodes])
        sections.overlook_spares(is_live)
        live_now = set(sections.of_node[is_live].tolist())
        self.needed = self.barred = 0  # the strands that must be live, and dead
        if not problem.may_go_dead:
            self.needed = sum(sections.strands[one] for one in live_now)
            self.barred = sum(
                sections.strands[one] for one in set(self._of_leg.tolist()) - live_now
            )
        self._worth = self._worth_of_sections(problem)
        self.has_floor = problem.may_go_dead and all(
            part.term in NEVER_NEGATIVE and part.weight >= 0 for part in problem.objective
        )

    def _worth_of_sections(self, problem: Problem) -> list[float]:
        legs, schedule = problem.circuit.legs, problem.schedule
        weight = sum(part.weight for part in problem.objective if part.term == "shedding")
        kwh = BASE_KVA * schedule.duration @ schedule.power.real.clip(0)
        costs = [shed_cost(row) * kind.endswith("load") for kind, row in zip(legs.kind, legs.row)]
        return np.bincount(self._of_leg, weight * kwh * costs, len(self.sections.strands)).tolist()

    def lost(self, fed: Fed) -> float:
        """What the dead sections add to the objective. If `has_floor`, no dispatch does better."""
        pairs = zip(self._worth, self.sections.strands)
        return sum(worth for worth, strands in pairs if not strands & fed.live)

    def allowed(self, closed: Closed) -> Fed | None:
        """What some closed ties feed, if the problem allows that."""
        fed = self.sections.feed(closed)
        return None if fed is None or self.needed & ~fed.live or self.barred & fed.live else fed

    def closed(self, fed: Fed) -> Closed:
        """The ties that feed, and those between dead sections that are closed already."""
        ties = self.sections.ties
        left = (k for k in self.present if not (ties[k].is_unit or sum(ties[k].strands) & fed.live))
        return frozenset((*fed.ties, *left))

    def actions(self, fed: Fed) -> tuple[tuple[str, str], ...]:
        """All that opens comes first, so no loop is ever closed. The rest goes outward."""
        ties, closed = self.sections.ties, self.closed(fed)
        opening = [
            (ties[k].name, "stop forming" if ties[k].is_unit else "open")
            for k in sorted(self.present - closed)
        ]
        closing = [
            (ties[k].name, "start forming" if ties[k].is_unit else "close")
            for k in fed.ties
            if k not in self.present
        ]
        return (*opening, *closing)

    def every(self, has_time: Callable[[], bool]) -> tuple[list[Fed], bool]:
        """The allowed states, and whether those are all. Each tie at the edge closes, or not."""
        sections, ties = self.sections, self.sections.ties
        found: list[Fed] = []
        order = sorted(range(len(ties)), key=lambda k: (k not in self.present, ties[k].is_unit))
        barred = frozenset(k for k in order if any(end & self.barred for end in ties[k].strands))
        waiting = [(Fed(sections.rooted, {}), barred)]
        for _ in range(MOST_WORK // max(len(ties), 1) + 1):
            if not waiting or len(found) > MOST_STATES or (found and not has_time()):
                break
            fed, left_open = waiting.pop()
            if self.needed and self.needed & ~sections.flood(left_open):
                continue
            while edge := self._edge(order, fed.live, left_open):
                number, side = edge
                waiting.append((fed, left_open | {number}))
                fed = Fed(sections.close(ties[number], side, fed.live), fed.ties | {number: side})
            if sections.is_whole(fed.live) and not self.needed & ~fed.live:
                found.append(fed)
        return found, not waiting

    def _edge(self, order: list[int], live: int, left_open: Closed) -> tuple[int, int] | None:
        for number in order:
            if number not in left_open:
                side = self.sections.feeding_side(self.sections.ties[number], live)
                if side is not None:
                    return number, side
        return None

    def loop(self, paths: dict[int, Closed], number: int) -> list[int]:
        """The ties round the loop that an open one would close."""
        one, other = (paths.get(section) for section in self.sections.ties[number].sections)
        return [] if one is None or other is None else sorted(one ^ other)

    def neighbours(self, fed: Fed) -> Iterator[Fed]:
        """The allowed states with one tie opened, one closed, or both."""
        closed, paths = self.closed(fed), self.sections.paths(fed)
        trials = [closed - {number} for number in fed.ties] if not self.needed else []
        for number in sorted(set(range(len(self.sections.ties))) - closed):
            more = closed | {number}
            larger = self.sections.feed(more)
            others = self.loop(paths, number) or sorted(closed.difference(fed.ties))
            trials += [more] * bool(larger) + [more - {other} for other in others]
        found = {frozenset(one.ties): one for one in map(self.allowed, trials) if one}
        found.pop(frozenset(fed.ties), None)
        return iter(found.values())
