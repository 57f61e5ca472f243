"""The tables of a case: their columns, defaults and ranges. docs/case-format.md gives meanings."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import unknown
from . import cells
from .times import CLOCK, hour_of_day

REQUIRED: Any = object()


@dataclass(frozen=True)
class Column:
    """How to read a column's cells, and what a blank one means."""

    read: Callable[[Any], Any]
    default: Any = ""
    dtype: type = object

    @property
    def holds_numbers(self) -> bool:
        """Whether a decimal comma could occur in it."""
        return self.dtype is float or self.read in (cells.numbers, cells.limits)


def _number(
    default: object = math.nan,
    *,
    least: float = -math.inf,
    most: float = math.inf,
    zero: bool = True,
) -> Column:
    def read(value: Any) -> float:
        found = cells.number(value)
        if found < least or (found == 0 and not zero):
            raise ValueError(f"must be {'at least' if zero else 'above'} {least:g}, not {found:g}")
        if found > most:
            raise ValueError(f"must be at most {most:g}, not {found:g}")
        return found

    return Column(read, default, float)


def _positive(default: object = math.nan, most: float = math.inf) -> Column:
    return _number(default, least=0, most=most, zero=False)


def _or_none(column: Column, no_limit: float = math.inf) -> Column:
    """A limit, which `no_limit` lifts: inf for a ceiling, and -inf for a floor."""

    def read(value: Any) -> float:
        return no_limit if cells.extended_number(value) == no_limit else column.read(value)

    return Column(read, column.default, float)


def _hour(default: float) -> Column:
    def read(value: Any) -> float:
        is_clock = CLOCK.fullmatch(str(value).strip())
        return _number(least=0, most=24).read(hour_of_day(str(value)) if is_clock else value)

    return Column(read, default, float)


def _choice(*choices: str) -> Column:
    def read(value: Any) -> str:
        word = cells.header(value).replace("_", "-")
        if word not in choices:
            raise ValueError(unknown("value", value, choices))
        return word

    return Column(read, choices[0])


def _flag(default: bool) -> Column:
    return Column(cells.flag, default, bool)


TEXT = Column(cells.text)
NAME = Column(cells.text, REQUIRED)
PHASES = Column(cells.phases, "abc")
NEUTRAL = Column(cells.phases, "g")
CONNECTION = _choice("wye", "delta", "open-delta")
NUMBERS = Column(cells.numbers)
CEILING, FLOOR = _or_none(_number()), _or_none(_number(), -math.inf)
RATING = _or_none(_positive())
LIMITS = Column(cells.limits)
ZEROS = Column(cells.numbers, "0")

BRANCH = {
    "from_bus": NAME,
    "to_bus": NAME,
    "phases": PHASES,
    "to_phases": Column(cells.phases),
}
RATED = {"rating_a": RATING, "conductor_ratings_a": LIMITS, "conductor_ratings_kva": LIMITS}
DEVICE = {
    "bus": NAME,
    "phases": PHASES,
    "connection": CONNECTION,
    "neutral": NEUTRAL,
    "kv": _positive(),
}
SET_POINT = {"p_kw": _number(0.0), "q_kvar": _number(0.0)}
NONLINEAR_COSTS = {"cost_per_kw2h": _number(least=0), "cost_curve": NUMBERS}
INVERTER = {
    "p_min_kw": FLOOR,
    "p_max_kw": CEILING,
    "q_min_kvar": FLOOR,
    "q_max_kvar": CEILING,
    "kva": RATING,
    "pf_min": _positive(most=1),
    "equal_phases": _flag(True),
    "volt_var": NUMBERS,
    "sensed_phase": Column(_choice("own", "mean").read),
    "grid_forming": _flag(False),
    "opendss_band": NUMBERS,
}
SENSING = {
    "sensed_phase": TEXT,
    "sensed_bus": TEXT,
    "pt_ratio": _positive(),
    "delay_s": _number(least=0),
}
REVERSE_POWER = {
    "reverse_mode": Column(_choice("reverse", "cogeneration", "neutral").read),
    **dict.fromkeys(("reverse_set_point_v", "reverse_band_v"), _positive()),
    **dict.fromkeys(("reverse_ldc_r_v", "reverse_ldc_x_v", "reverse_ldc_z_v"), _number()),
    **dict.fromkeys(("reverse_threshold_kw", "reverse_delay_s"), _number(least=0)),
}
REGULATOR_CONTROL = {
    "set_point_v": _positive(),
    "band_v": _positive(),
    "ct_primary_a": _positive(),
    "ldc_r_v": _number(),
    "ldc_x_v": _number(),
    "ldc_z_v": _number(),
    **REVERSE_POWER,
    "first_house_v": _positive(),
    "sensed_winding": _number(least=1, most=3),
    **SENSING,
}
CAPACITOR_CONTROL = {
    "control": Column(_choice("voltage", "kvar", "current", "power-factor", "time").read),
    "on_setting": _number(),
    "off_setting": _number(),
    "override_min_v": _positive(),
    "override_max_v": _positive(),
    "sensed_branch": TEXT,
    "sensed_end": _number(least=1, most=3),
    **SENSING,
}


def _winding(k: int, needed: object) -> dict[str, Column]:
    return {
        f"bus{k}": Column(cells.text, needed or ""),
        f"phases{k}": PHASES if k == 1 else Column(cells.phases),
        f"connection{k}": CONNECTION,
        f"neutral{k}": NEUTRAL,
        f"kv{k}": _positive(needed or math.nan),
        f"tap{k}": _positive(1.0),
        f"r{k}_pct": _number(0.0),
    }


_COLUMNS: dict[str, dict[str, Column]] = {
    "buses": {
        "kv": _positive(),
        "v_min_pu": _or_none(_number(0.9, least=0), -math.inf),
        "v_max_pu": _or_none(_positive(1.1)),
        "vn_max_pu": RATING,
        "phases": Column(cells.phases),
        "x": _number(),
        "y": _number(),
    },
    "sources": {
        "bus": NAME,
        "phases": PHASES,
        "neutral": NEUTRAL,
        "kv": _positive(REQUIRED, most=1500),
        "vm_pu": Column(cells.numbers, "1"),
        "vm_free": _flag(False),
        "va_deg": ZEROS,
        "r_ohm": ZEROS,
        "x_ohm": ZEROS,
        "cost_per_kwh": _number(0.1),
        "export_price_per_kwh": _number(),
        **NONLINEAR_COSTS,
        "p_min_kw": FLOOR,
        "p_max_kw": CEILING,
        "q_min_kvar": FLOOR,
        "q_max_kvar": CEILING,
        "kva": RATING,
        "phase_p_min_kw": LIMITS,
        "phase_p_max_kw": LIMITS,
        "phase_q_min_kvar": LIMITS,
        "phase_q_max_kvar": LIMITS,
    },
    "lines": {
        **BRANCH,
        "length_km": _positive(1.0),
        "r_ohm_per_km": Column(cells.numbers, REQUIRED),
        "x_ohm_per_km": Column(cells.numbers, REQUIRED),
        "b_us_per_km": ZEROS,
        **RATED,
    },
    "switches": {
        **BRANCH,
        "closed": _flag(True),
        "operable": _flag(True),
        "r_ohm": ZEROS,
        "x_ohm": ZEROS,
        "b_us": ZEROS,
        **RATED,
    },
    "reactors": {
        **BRANCH,
        "to_bus": TEXT,
        "r_ohm": ZEROS,
        "x_ohm": ZEROS,
        **RATED,
    },
    "transformers": {
        "kva": _positive(REQUIRED),
        **_winding(1, REQUIRED),
        **_winding(2, REQUIRED),
        **_winding(3, None),
        "x12_pct": _number(REQUIRED),
        "x13_pct": _number(),
        "x23_pct": _number(),
        "shift": _choice("lag", "lead"),
        "no_load_loss_pct": _number(0.0, least=0),
        "magnetising_pct": _number(0.0),
        "antifloat_ppm": _number(0.0),
        "rating_kva": RATING,
        "conductor_ratings_kva": LIMITS,
        "regulated_winding": _number(least=1, most=3),
        "tap_min": _positive(0.9),
        "tap_max": _positive(1.1),
        "tap_step": _positive(0.00625),
        **REGULATOR_CONTROL,
    },
    "capacitors": {
        **DEVICE,
        "q_kvar": _number(REQUIRED, least=0),
        "steps": _number(1.0, least=1),
        "steps_on": _number(least=0),
        **CAPACITOR_CONTROL,
    },
    "loads": {
        **DEVICE,
        **SET_POINT,
        "p_kw": _number(REQUIRED),
        "model": _choice(
            "power", "current", "impedance", "zip", "exponential", "induction", "fixed-current"
        ),
        "p_exponent": _number(),
        "q_exponent": _number(),
        "p_zip": NUMBERS,
        "q_zip": NUMBERS,
        "machine_ohm": NUMBERS,
        "angle_deg": _number(),
        "shed_cost_per_kwh": _number(least=0),
        "profile": TEXT,
        "q_profile": TEXT,
        "opendss_band": NUMBERS,
    },
    "generators": {
        **DEVICE,
        **SET_POINT,
        **INVERTER,
        "vm_pu": _positive(most=2),
        "vm_free": _flag(False),
        "volt_var_mode": Column(_choice("spare-kvar", "watt-priority", "var-priority").read),
        "kvar_per_kw": _number(),
        "volt_watt": NUMBERS,
        "cost_per_kwh": _number(0.0),
        **NONLINEAR_COSTS,
        "profile": TEXT,
        "q_profile": TEXT,
    },
    "storage": {
        **DEVICE,
        **SET_POINT,
        **INVERTER,
        "p_max_kw": _or_none(_number(REQUIRED, least=0)),
        "kwh": _positive(REQUIRED),
        "soc": _number(0.5, least=0, most=1),
        "soc_min": _number(0.0, least=0, most=1),
        "soc_max": _number(1.0, least=0, most=1),
        "soc_final": _number(least=0, most=1),
        "charge_efficiency": _positive(0.95, most=1),
        "discharge_efficiency": _positive(0.95, most=1),
    },
    "flexible_loads": {
        **DEVICE,
        "p_max_kw": _or_none(_positive(REQUIRED)),
        "kwh": _number(REQUIRED, least=0),
        "from_hour": _hour(0.0),
        "to_hour": _hour(24.0),
    },
}
SCHEMA = {table: {"name": NAME, **columns, "notes": TEXT} for table, columns in _COLUMNS.items()}
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "bus1", "bus2", "bus3")
BRANCH_TABLES = ("lines", "switches", "reactors", "transformers")
UNIT_TABLES = ("generators", "storage", "flexible_loads")  # which share their names in a dispatch
DEVICE_TABLES = ("capacitors", "loads", *UNIT_TABLES)
SINGULAR = {table: table.removesuffix("s") for table in SCHEMA} | {
    "buses": "bus",
    "switches": "switch",
}

# The columns that format 2 added. A case that leaves them at their defaults is written in format 1.
LOCAL_CONTROL_COLUMNS = {"transformers": [*REGULATOR_CONTROL], "capacitors": [*CAPACITOR_CONTROL]}
FORMAT_2_COLUMNS = LOCAL_CONTROL_COLUMNS | {
    "buses": ["vn_max_pu"],
    "lines": ["conductor_ratings_a"],
    "sources": ["export_price_per_kwh", "p_min_kw", "p_max_kw", "kva"],
    "switches": ["conductor_ratings_a", "operable"],
    "reactors": ["conductor_ratings_a"],
    "loads": ["machine_ohm", "angle_deg", "shed_cost_per_kwh"],
    "generators": [
        "vm_pu",
        "q_profile",
        "volt_watt",
        "cost_per_kw2h",
        "sensed_phase",
        "grid_forming",
    ],
    "storage": ["sensed_phase", "grid_forming"],
    "flexible_loads": list(SCHEMA["flexible_loads"]),
}
# Those that format 3 added, and likewise.
FORMAT_3_COLUMNS: dict[str, list[str]] = {
    "sources": [
        "q_min_kvar",
        "q_max_kvar",
        "phase_p_min_kw",
        "phase_p_max_kw",
        "phase_q_min_kvar",
        "phase_q_max_kvar",
        *NONLINEAR_COSTS,
        "vm_free",
    ],
    "generators": ["cost_curve", "kvar_per_kw", "vm_free", "volt_var_mode"],
    "lines": ["conductor_ratings_kva"],
    "switches": ["conductor_ratings_kva"],
    "reactors": ["conductor_ratings_kva"],
    "transformers": ["conductor_ratings_kva", "ldc_z_v", *REVERSE_POWER],
    "profiles": ["opendss_hour"],
}
LATER_COLUMNS = {
    table: [*FORMAT_2_COLUMNS.get(table, ()), *FORMAT_3_COLUMNS.get(table, ())] for table in SCHEMA
}
