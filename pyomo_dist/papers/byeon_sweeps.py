"""Byeon, Ryu and Kim's Figures 5 to 8. The paper gives their values only as plots."""

import numpy as np
from scipy.optimize import brentq

from .. import transforms
from ..cases.catalogue import load
from ..circuit.limits.unbalance import A
from ..errors import NoSolution
from ..load_flow import power_flow
from ..network.network import Network
from ..plots.style import MARKERS, PHASE_COLOURS, colour, finish
from ..progress import counted
from .byeon_tables import CASES, squared_voltage_error, try_solve
from .report import Report

DW = "mean error of squared voltage (%)"


def _feeders(net: Network | None, quick: bool) -> list[Network]:
    return [net] if net else [load(case) for case in CASES[: 1 if quick else 3]]


def _dw(net: Network) -> float:
    try:
        result = power_flow(net, "lp-d-e", as_published=True)
    except NoSolution:
        return np.nan
    return squared_voltage_error(result, result.exact) if result.check.converged else np.nan


def exponents(net: Network | None, quick: bool) -> Report:
    """Byeon's Fig. 5: the objective as every load's voltage exponent goes from 0 to 3."""
    report, feeder = Report("Load exponents (Byeon et al., Fig. 5)"), net or load("byeon37")
    models = {"ac-d-e": True, "cone-d-e": True, "lp-d-e": True, "lp-d-e, corrected": False}
    rows = []
    for exponent in counted("exponent", np.linspace(0, 3, 4 if quick else 13).tolist()):
        varied, row = transforms.exponential_loads(feeder, exponent), {"exponent": exponent}
        for label, as_published in models.items():
            result = try_solve(varied, label.partition(",")[0], report, as_published=as_published)
            row[label] = round(result.objective or 0, 2) if result else np.nan
        rows.append(row)
    table = report.add("objectives", f"{feeder.name}: import in kW", rows)
    (ax,) = report.panels("exponents")
    for i, label in enumerate(table.columns[1:]):
        ax.plot(
            table["exponent"], table[label], marker=MARKERS[i], ms=4, color=colour(i), label=label
        )
    finish(ax, "exponent of every load", "import (kW)", feeder.name)
    report.notes.append(
        "Published: lp-d-e lies below ac-d-e for exponents under 2, and above it beyond. On its "
        "feeder the paper's own equations give the reverse."
    )
    return report


def delta_and_wye(net: Network | None, quick: bool) -> Report:
    """Byeon's Fig. 6: voltages when delta loads are taken as wye, or loads as constant power."""
    report, feeder = Report("Delta against wye (Byeon et al., Fig. 6)"), net or load("byeon37")
    table = (
        power_flow(feeder)
        .service_voltages[["bus", "phase", "vm_pu"]]
        .rename(columns={"vm_pu": "ac-d-e"})
    )
    gaps, place = [], table.groupby("bus", sort=False).ngroup()
    for ax, name in zip(report.panels("voltages", 3, sharey=True), ("ac-w-e", "ac-d", "lp-d-e")):
        table[name] = power_flow(feeder, name).service_voltages["vm_pu"]
        for phase, rows in table.groupby("phase"):
            shade, gap = PHASE_COLOURS.get(phase[0]), rows[name] - rows["ac-d-e"]
            ax.plot(place[rows.index], rows[name], color=shade, label=f"phase {phase}")
            ax.plot(place[rows.index], rows["ac-d-e"], ":", color=shade)
            gaps.append(
                {
                    "formulation": name,
                    "phase": phase,
                    "mean": round(gap.mean(), 4),
                    "largest": round(gap.abs().max(), 4),
                }
            )
        finish(
            ax,
            "bus, in the order of the case",
            "voltage (pu)",
            f"{name}; dotted is ac-d-e",
            name == "lp-d-e",
        )
    report.add("gaps", f"{feeder.name}: voltage less that of ac-d-e, in pu", gaps)
    report.add("voltages", "Voltages in pu", table)
    report.notes.append(
        "Published: ac-d is low throughout, lp-d-e is close, and ac-w-e is high on phase a and low "
        "on b. On the paper's feeder the last is not reproduced: it is high on b and low on c."
    )
    return report


def _unbalanced_angles(vuf: float, random: np.random.Generator) -> list[float]:
    """Turn phase c at random, and then phase b as far as gives this unbalance factor."""

    def beyond(b: float, c: float) -> float:
        voltages = np.exp(1j * np.radians([0, -120 + b, 120 + c]))
        return abs(voltages @ [1, A**2, A]) / abs(voltages @ [1, A, A**2]) - vuf

    while True:
        c = np.degrees(3.5 * vuf) * random.uniform(-1, 1)
        if beyond(c / 2, c) < 0:
            return [0, -120 + brentq(beyond, c / 2, random.choice([-44, 44]), args=(c,)), 120 + c]


def source_unbalance(net: Network | None, quick: bool) -> Report:
    """Byeon's Fig. 7: the error of lp-d-e as the source's angles lose their balance."""
    report, random = Report("Source unbalance (Byeon et al., Fig. 7)"), np.random.default_rng(0)
    feeders, rows = _feeders(net, quick), []
    for feeder in counted("feeder", feeders):
        turn = float(feeder.sources["va_deg"].iloc[0].split()[0])
        for percent in counted("level", (2, 10) if quick else range(1, 11)):
            draws = [
                np.add(turn, _unbalanced_angles(percent / 100, random))
                for _ in range(4 if quick else 100)
            ]
            errors = [
                _dw(feeder.update("sources", feeder.sources.index[0], va_deg=angles))
                for angles in draws
            ]
            spread = np.nanpercentile(errors, [0, 10, 50, 90, 100]).round(3)
            rows.append(
                {"case": feeder.name, "vuf_pct": percent}
                | dict(zip(("least", "p10", "median", "p90", "most"), spread))
            )
    table = report.add("errors", f"lp-d-e as published: {DW}", rows)
    (ax,) = report.panels("unbalance")
    for i, (case, part) in enumerate(table.groupby("case", sort=False)):
        for low, high in (("least", "most"), ("p10", "p90")):
            ax.fill_between(
                part["vuf_pct"], part[low], part[high], color=colour(i), alpha=0.15, lw=0
            )
        ax.plot(part["vuf_pct"], part["median"], marker=MARKERS[i], color=colour(i), label=case)
    finish(
        ax,
        "voltage unbalance factor at the source (%)",
        DW,
        "median, 10th to 90th percentile, and range",
    )
    report.notes.append("Published: the error grows with the unbalance.")
    return report


def source_magnitude(net: Network | None, quick: bool) -> Report:
    """Byeon's Fig. 8: the error of lp-d-e as the source's voltage falls."""
    report, rows = Report("Source magnitude (Byeon et al., Fig. 8)"), []
    for feeder in counted("feeder", _feeders(net, quick)):
        for vm_pu in (1, 0.975, 0.95, 0.925, 0.9):
            lowered = feeder.update("sources", None, vm_pu=vm_pu)
            error = _dw(lowered)
            within = not np.isnan(error) and power_flow(lowered).check.holds
            published = 1.2 if (feeder.name, vm_pu, net) == ("byeon13", 0.925, None) else None
            rows.append(
                {
                    "case": feeder.name,
                    "source_pu": vm_pu,
                    "paper": published,
                    "ours": round(error, 3),
                    "within limits": within,
                }
            )
    table = report.add("errors", f"lp-d-e as published: {DW}", rows)
    (ax,) = report.panels("magnitude")
    for i, (case, part) in enumerate(table.groupby("case", sort=False)):
        ax.plot(part["source_pu"], part["ours"], marker=MARKERS[i], color=colour(i), label=case)
    ax.invert_xaxis()
    finish(ax, "source voltage (pu)", DW)
    report.notes.append(
        "Published: about 1.2% on the 13-bus feeder at 0.925 pu, which is infeasible at 0.9 pu."
    )
    return report
