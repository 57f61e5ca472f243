"""Cheng, Wang and Guo: the online model under noise, lost readings and slow updates."""

from ..network.network import Network
from ..online.days import Day
from ..online.simulator import simulate
from .cheng_accuracy import draw, standard_day, summarise
from .report import Report

# The paper's buses 117 and 121 are not IEEE 123 names; 101 and 108 stand for them.
SOME_BUSES = ("1", "25", "47", "54", "67", "86", "101", "108")
WINDOW = (12, 16)
NOISE_PU = 0.01


def _some_buses(net: Network | None, day: Day) -> list[str]:
    return list(day.net.buses.index[1::15] if net else SOME_BUSES)


def noise(net: Network | None, quick: bool) -> Report:
    """Cheng's Fig. 10: temporary and permanent noise on some or all voltage readings."""
    report, day = Report("Measurement noise (Cheng et al., Fig. 10)"), standard_day(net, quick)
    every = {"no noise": simulate(day)}
    panels = report.panels("noise", 2, sharey=True)
    for ax, (where, buses) in zip(
        panels, {"some buses": _some_buses(net, day), "all buses": None}.items()
    ):
        runs = {
            "temporary": simulate(day, noise_pu=NOISE_PU, noisy_buses=buses, noise_hours=WINDOW),
            "permanent": simulate(day, noise_pu=NOISE_PU, noisy_buses=buses),
            "permanent, as published": simulate(
                day, noise_pu=NOISE_PU, noisy_buses=buses, as_published=True
            ),
        }
        draw(
            ax,
            {"no noise": every["no noise"]} | runs,
            title=f"0.01 pu of noise on {where}",
            legend=buses is None,
        )
        every |= {f"{where}, {name}": run for name, run in runs.items()}
    summarise(report, every, "noise")
    report.notes.append(
        "Published: the model stays accurate under this noise. With its printed update it does "
        "not; with flows from a sweep and offsets from the equations, it does."
    )
    return report


def failure(net: Network | None, quick: bool) -> Report:
    """Cheng's Fig. 11: readings from some or all buses are lost from 12:00 to 16:00."""
    report, day = Report("Communication failure (Cheng et al., Fig. 11)"), standard_day(net, quick)
    runs = {
        "none": simulate(day),
        "partial": simulate(day, failure_hours=WINDOW, failed_buses=_some_buses(net, day)),
        "total": simulate(day, failure_hours=WINDOW),
    }
    summarise(report, runs, "failure")
    draw(report.panels("failure")[0], runs, title="readings are lost from 12:00 to 16:00")
    report.notes.append(
        "Published: the error rises with the number of lost buses, and recovers afterwards."
    )
    return report


def update_interval(net: Network | None, quick: bool) -> Report:
    """Cheng's Fig. 12: updates every minute, against every ten."""
    report = Report("Update interval (Cheng et al., Fig. 12)")
    day = standard_day(net, quick, load_sd=0.2, phase_sd=0.05, correlation=0.95)
    runs = {"every step": simulate(day), "every ten steps": simulate(day, update_every=10)}
    summarise(report, runs, "update")
    draw(report.panels("interval")[0], runs)
    report.notes.append(
        "Published: the quicker update is better. That needs loads that drift, as these do."
    )
    return report
