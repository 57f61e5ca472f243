"""The work of a hosting study for some of its buses. It is sent whole to a thread or a worker."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..circuit.circuit import BASE_KVA, Array
from ..circuit.laws import volt_var_curves, volt_watt_curves
from ..circuit.limits import Limits
from ..circuit.schedule import Schedule
from ..errors import NotConverged
from .meter import COARSE, FINE, Meter
from .reach import COLLAPSE, MOST, NO_LIMIT, Reach, holds, reach_of
from .sites import Wiring, impedance_from_sources, with_sites

FIRST_CHANGE = 0.04  # per unit of voltage, roughly, that the first trial makes
NEAR = 0.3  # per unit of voltage, within which one trial is a good start for the next
ROOMY = 0.003  # the room at every limit, from which a coarser power flow is accurate enough
TRIFLE = 1e-3  # of all the power on the feeder
Row = tuple[float, str, int]  # kW, what limits them, and the step


@dataclass(frozen=True)
class HostingJob:
    """`direction` is what a new unit consumes for each MW of its size, as P + jQ."""

    limits: Limits
    schedule: Schedule
    sites: list[Wiring]
    direction: complex
    volt_var: str
    max_step_pu: float | None

    @cached_property
    def meter(self) -> Meter:
        """On the circuit with a unit at every site."""
        circuit = with_sites(self.limits.circuit, self.sites, self.volt_var)
        return Meter(Limits(circuit, self.limits.given))

    @cached_property
    def legs(self) -> list[list[int]]:
        """Those of each site's unit."""
        return list(self.meter.limits.circuit.legs.elements("injection").values())

    @cached_property
    def first_trials(self) -> Array:
        """A power for each site that is unlikely to be beyond any turn of the voltage."""
        legs, ohms = self.meter.limits.circuit.legs, impedance_from_sources(self.limits.circuit)
        trials = [FIRST_CHANGE * len(own) / ohms[legs.start[own]].max() for own in self.legs]
        return np.clip(trials, 1e-4, MOST)

    def rows(self) -> list[Row]:
        """The least that each site hosts in any step."""
        sites = np.arange(len(self.sites))
        power, found = np.full(len(sites), np.inf), [(np.inf, "nothing", 0)] * len(sites)
        for step in range(len(self.schedule)):
            study = _Step(self, step)
            known, is_worse = np.flatnonzero(np.isfinite(power) & (power > 0)), power > 0
            readings = study.read(sites[known], power[known], persist=False)
            bands = (study.bands[site] for site in known)
            is_worse[known] = [
                not holds(row, x.low, x.highs(row)) for row, x in zip(readings, bands)
            ]
            worse = np.flatnonzero(is_worse)
            reach = study.reach(
                sites[worse], np.minimum(self.first_trials[sites[worse]], power[worse])
            )
            for i, most, limit, is_low, is_reversed in zip(worse.tolist(), *vars(reach).values()):
                most = 0.0 if study.is_only_tolerance(most, limit) and not is_reversed else most
                if most < power[i]:
                    name = study.name(i, limit, is_low, is_reversed)
                    power[i], found[i] = most, (BASE_KVA * most, name, step)
        return found


class _Step:
    """One step with no new unit, and the band that one at each site must keep to."""

    def __init__(self, job: HostingJob, step: int) -> None:
        self._job, meter = job, job.meter
        legs, given = meter.limits.circuit.legs, job.schedule.power[step]
        self._power = np.pad(given, (0, len(legs) - len(given)))
        self._scales = job.schedule.source_scale[step]
        self._idle = (legs.incidence @ meter.limits.circuit.reference)[None] * self._scales[0]
        self._base = meter.read(self._power[None], self._scales, self._idle)[0]
        self._slopes = np.zeros((len(job.sites), len(legs)), complex)  # of the legs' voltages
        if np.isnan(self._base).any():
            raise NotConverged(f"{job.schedule.when(step)}the voltage collapses with no new unit")
        self._has_curves = bool(volt_var_curves(legs) or volt_watt_curves(legs))
        self._solved: dict[int, dict[float, Array]] = {}  # by site and size
        is_decided = np.zeros((len(job.sites), len(legs)), bool)
        for row, own in zip(is_decided, job.legs):
            row[own] = True
        self._of_limits = self.bands = meter.bands_from(self._base, is_decided)
        self._excess = meter.band.excess(self._base)
        is_roomy = (self._excess < -ROOMY).all() and job.max_step_pu is None
        self._tolerance = COARSE if is_roomy else FINE
        if job.max_step_pu is not None:
            change = np.full(len(self._base), np.inf)
            change[: meter.voltages] = job.max_step_pu
            low, high = abs(self._base) - change, abs(self._base) + change
            self.bands = [
                replace(x, low=np.maximum(x.low, low), high=np.minimum(x.high, high))
                for x in self.bands
            ]

    def _powers(self, sites: Array, sizes: Array) -> Array:
        power = np.tile(self._power, (len(sites), 1))
        for row, site, size in zip(power, sites.tolist(), sizes.tolist()):
            legs = self._job.legs[site]
            row[legs] = self._job.direction * size / len(legs)
        return power

    def read(self, sites: Array, sizes: Array, persist: bool) -> Array:
        power = self._powers(sites, sizes)
        guesses = self._idle + self._slopes[sites] * sizes[:, None]
        readings = self._job.meter.read(power, self._scales, guesses, False, self._tolerance)
        is_near = abs(guesses - self._idle).max(axis=1, initial=0) < NEAR
        self._slopes[sites] = (guesses - self._idle) * (is_near / sizes)[:, None]
        for i in np.flatnonzero(np.isnan(readings[:, 0])).tolist() if persist else ():
            readings[i] = self._beyond_kernel(int(sites[i]), float(sizes[i]), power[i])
        return readings

    def _beyond_kernel(self, site: int, size: float, power: Array) -> Array:
        """Newton's method, from the largest smaller size that it has solved at this site."""
        known = self._solved.setdefault(site, {})
        below = max((one for one in known if one < size), default=None)
        if self._has_curves:  # Newton's method can circle round a curve's corners
            below = None
        readings, x = self._job.meter.read_by_newton(
            power, self._scales, None if below is None else known[below]
        )
        if x is not None:
            known[size] = x
        return readings

    def reach(self, sites: Array, trials: Array) -> Reach:
        """The kernel gives up a little before a collapse, so such sites are searched again."""

        def search(chosen: Array, first: Array, persist: bool) -> Reach:
            return reach_of(
                lambda some, sizes: self.read(chosen[some], sizes, persist),
                self._base,
                [self.bands[site] for site in chosen],
                first,
            )

        found = search(sites, trials, persist=False)
        again = found.limit == COLLAPSE
        for site, size in zip(sites[again].tolist(), found.power[again].tolist()):
            self._beyond_kernel(site, size, self._powers(np.array([site]), np.array([size]))[0])
        exact = search(
            sites[again], np.where(found.power > 0, found.power, trials)[again], persist=True
        )
        for ours, theirs in zip(vars(found).values(), vars(exact).values()):
            ours[again] = theirs
        return found

    def is_only_tolerance(self, power: float, limit: int) -> bool:
        """Whether a figure is just the trifle by which a broken limit is allowed to get worse."""
        is_broken = limit >= 0 and self._excess[limit] > 0
        return bool(is_broken and power < TRIFLE * abs(self._power).sum())

    def name(self, site: int, limit: int, is_low: bool, is_reversed: bool) -> str:
        if limit in (COLLAPSE, NO_LIMIT):
            return "voltage collapse" if limit == COLLAPSE else "nothing"
        side, meter = "low" if is_low else "high", self._job.meter
        ours, eased, stated = (
            getattr(band, side)[limit]
            for band in (self.bands[site], self._of_limits[site], meter.band)
        )
        if is_reversed:
            return meter.place(limit, is_low) + ", in reverse"
        if ours != eased:
            return meter.place(limit, is_low, "max_step_pu")
        return meter.place(limit, is_low) + ", which is broken already" * bool(eased != stated)


def run_job(job: HostingJob, first: int) -> list[Row]:
    """A job's rows, as the batch workers call for them. The job itself stays light."""
    return replace(job).rows()
