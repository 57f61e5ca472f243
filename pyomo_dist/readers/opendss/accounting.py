"""What becomes of each property of the classes that are imported.

A property is used, or has no effect on a steady state, or is reported when a script states it. The
few values that have no model are refused where their element is converted.
"""

from dataclasses import dataclass

from .engine import Element
from .rows import Rows

EMERGENCY = "limits are the normal ratings"
SET_POINT_ONLY = "it shapes the set point and the profiles, but does not bind an OPF"
REASONS = {
    "emergamps emerghkva seasons ratings": EMERGENCY,
    "normamps": "only lines, switches and reactors have a rating in amperes",
    "vminnorm vminemerg": "set v_min_pu on the bus, or v_min, to make it a limit",
    "cvrcurve": "the load keeps its cvrwatts and cvrvars at every step",
    "ontime temporary minamps": "the fault stays as it is in a snapshot",
    "limitcurrent": "the unit keeps its power at every voltage",
    "usefuel fuelkwh %fuel %reserve refuel %cutin %cutout effcurve varfollowinverter": (
        SET_POINT_ONLY
    ),
    "%pminnovars %pminkvarmax dischargetrigger chargetrigger timechargetrig": SET_POINT_ONLY,
    "delayoff deadtime pctminkvar controlsignal": "local_controls goes by its settings and delay",
    "maxtap mintap numtaps": "an autotransformer's taps are held",
}
REASON_FOR = {name: reason for names, reason in REASONS.items() for name in names.split()}
REPORTED_OPTIONS = {
    "normvminpu": "give v_min to make it a limit",
    "normvmaxpu": "give v_max to make it a limit",
    "emergvminpu": "give v_min to make it a limit",
    "emergvmaxpu": "give v_max to make it a limit",
    "pricesignal": "prices are the sources' cost_per_kwh",
    "pricecurve": "prices over time are the profiles' column price",
    "seasonrating": EMERGENCY,
}


@dataclass(frozen=True)
class Account:
    """The names of a class's properties, parted by spaces."""

    used: str
    no_effect: str  # on a steady state: harmonics, dynamics, reliability, labels
    reported: str = ""
    refused: str = ""  # at the values that change the answer


COMMON = "basefreq enabled like"
RELIABILITY = "faultrate pctperm repair"
SHAPES = "yearly daily duty"
WINDINGS = (
    "phases windings wdg bus conn kv kva tap %r buses conns kvs kvas taps xscarray %loadloss "
    "%noloadloss normhkva %imag ppm_antifloat %rs leadlag"
)
OF_TRANSFORMERS = "thermal n m flrise hsrise sub subname bank xrconst wdgcurrents core rdcohms"
INVERTER = (
    "phases bus1 kv conn kvar pf kva kvarmax kvarmaxabs wattpriority pfpriority vminpu vmaxpu "
    "balanced"
)
OF_INVERTERS = (
    "%r %x class userdata debugtrace kvdc kp pitol safevoltage safemode dynamiceq dynout amplimit "
    "amplimitgain spectrum"
)
ACCOUNTS = {
    "Vsource": Account(
        used="bus1 basekv pu angle phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 sequence "
        f"z1 z0 z2 puz1 puz0 puz2 basemva model puzideal {SHAPES} {COMMON}",
        no_effect="scantype spectrum",
        refused="frequency bus2",
    ),
    "Isource": Account(
        used=f"bus1 bus2 amps angle frequency phases sequence {SHAPES} {COMMON}",
        no_effect="scantype spectrum",
    ),
    "Line": Account(
        used="bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix switch rg "
        f"xg rho geometry units spacing wires earthmodel cncables tscables b1 b0 normamps {COMMON}",
        no_effect=f"linetype {RELIABILITY}",
        reported="emergamps seasons ratings",
    ),
    "Transformer": Account(
        used=f"{WINDINGS} rneut xneut xhl xht xlt x12 x13 x23 maxtap mintap numtaps xfmrcode "
        + COMMON,
        no_effect=f"{OF_TRANSFORMERS} {RELIABILITY}",
        reported="emerghkva seasons ratings normamps emergamps",
    ),
    "AutoTrans": Account(
        used=f"{WINDINGS} xhx xht xxt {COMMON}",
        no_effect=f"{OF_TRANSFORMERS} {RELIABILITY}",
        reported="emerghkva normamps emergamps maxtap mintap numtaps",
    ),
    "Reactor": Account(
        used="bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve "
        f"lcurve lmh normamps {COMMON}",
        no_effect=RELIABILITY,
        reported="emergamps",
    ),
    "Fault": Account(
        used=f"bus1 bus2 phases r gmatrix normamps {COMMON}",
        no_effect=f"%stddev {RELIABILITY}",
        reported="ontime temporary minamps emergamps",
    ),
    "Capacitor": Account(
        used=f"bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states {COMMON}",
        no_effect=RELIABILITY,
        reported="normamps emergamps",
    ),
    "Load": Account(
        used="phases bus1 kv kw pf model growth conn kvar status vminpu vmaxpu vlowpu xfkva "
        f"allocationfactor kva cvrwatts cvrvars kwh kwhdays cfactor zipv {SHAPES} {COMMON}",
        no_effect="rneut xneut class %mean %stddev numcust %seriesrl relweight puxharm xrharm "
        "spectrum",
        reported="vminnorm vminemerg cvrcurve",
    ),
    "Generator": Account(
        used="phases bus1 kv kw pf kvar vminpu vmaxpu conn status vpu maxkvar minkvar forceon kva "
        f"mva dutystart balanced {SHAPES} {COMMON}",
        no_effect="class pvfactor xd xdp xdpp h d userdata shaftmodel shaftdata debugtrace xrdp "
        "dynamiceq dynout spectrum",
        reported="usefuel fuelkwh %fuel %reserve refuel",
        refused="model usermodel dispmode dispvalue",
    ),
    "PVSystem": Account(
        used=f"{INVERTER} irradiance pmpp %pmpp temperature %cutin %cutout effcurve p-tcurve "
        f"tyearly tdaily tduty dutystart {SHAPES} {COMMON}",
        no_effect=OF_INVERTERS,
        reported="limitcurrent varfollowinverter %pminnovars %pminkvarmax",
        refused="model usermodel controlmode",
    ),
    "Storage": Account(
        used=f"{INVERTER} kw kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge "
        f"%charge %effcharge %effdischarge %idlingkw dispmode {SHAPES} {COMMON}",
        no_effect=f"{OF_INVERTERS} %idlingkvar dynadll dynadata",
        reported="limitcurrent varfollowinverter %pminnovars %pminkvarmax %cutin %cutout effcurve "
        "dischargetrigger chargetrigger timechargetrig",
        refused="model usermodel controlmode",
    ),
    "IndMach012": Account(
        used=f"bus1 kv kw conn kva purs puxs purr puxr puxm {SHAPES} {COMMON}",
        no_effect="pf slip h d debugtrace spectrum",
        refused="phases maxslip slipoption",
    ),
    "RegControl": Account(
        used="transformer winding vreg band ptratio ctprim r x bus delay maxtapchange tapwinding "
        "vlimit ptphase remoteptratio tapnum ldc_z reversible cogen revneutral revvreg revband "
        f"revr revx rev_z revthreshold revdelay {COMMON}",
        no_effect="tapdelay debugtrace inversetime eventlog reset",
    ),
    "CapControl": Account(
        used="element terminal capacitor type ptratio ctratio onsetting offsetting delay "
        f"voltoverride vmax vmin ctphase ptphase vbus {COMMON}",
        no_effect="eventlog userdata reset",
        reported="delayoff deadtime pctminkvar controlsignal",
        refused="usermodel",
    ),
}


def report_unused(rows: Rows, element: Element) -> None:
    """Report what the script states about an element, and the tables do not hold."""
    stated = rows.script.stated[element]
    for name in ACCOUNTS[element.kind].reported.split():
        if name in stated:
            rows.notes.report(str(element), "not used", f"{name}: {REASON_FOR[name]}")


def report_unused_options(rows: Rows) -> None:
    """The same for the circuit's options."""
    for name, value in rows.script.options.items():
        if name in REPORTED_OPTIONS:
            rows.notes.report(f"option {name}={value}", "not used", REPORTED_OPTIONS[name])
