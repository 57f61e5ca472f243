"""A circuit's run over time as profiles: a column of factors wherever one can say it."""

from typing import Any

import numpy as np

from ...errors import some
from .bench import Bench, Powers, panel
from .engine import Element, Engine
from .inverters import Inverters
from .rows import Rows, tidy
from .shapes import MODES, Series, Shape, grid, mode_of, read_shape, shape_name, temperature_hours

MAX_CELLS = 5_000_000
RESERVED = {"hour", "time", "date", "price", "export_price", "load", "generation", "opendss_hour"}
FIXED_KVAR = {"Load": (6, 7), "Generator": (3, 4, 5)}  # models
Row = dict[str, Any]


class TooLong(Exception):
    """The profiles would hold more than MAX_CELLS values."""


def profiles_of(
    engine: Engine, rows: Rows, elements: list[Element], inverters: Inverters
) -> dict[str, list[float]]:
    """The profiles, with their cells put into the rows. PV systems get p_max_kw and curves too."""
    day = _Day(engine, rows, elements)
    pv_systems = [one for one in elements if one.kind == "PVSystem"]
    sampled = list(filter(day.needs_engine, elements))
    if pv_systems or sampled:
        bench = Bench(engine, list({str(one): one for one in pv_systems + sampled}.values()))
        drawn = bench.snapshot()
        for element in pv_systems:
            table, row = rows.of[str(element)][-1]
            most = tidy(-drawn[panel(element)][0].real, 9)
            if table == "generators" and most > row["p_kw"] + 1e-6 * most:
                row["p_max_kw"] = most
    inverters.add_curves()
    try:
        day.require_room(len(day.shapes))
        drawn = bench.run(day.mode, day.step, day.steps) if sampled else {}
        for element in elements if day.steps else ():
            day.add(element, drawn)
    except TooLong:
        rows.notes.warn(f"the load shapes are left out: they exceed {MAX_CELLS} values in all")
        return {}
    return day.finished()


class _Day:
    """The columns, as they are gathered."""

    def __init__(self, engine: Engine, rows: Rows, elements: list[Element]) -> None:
        self.mode = mode = mode_of(elements, rows.script.time_mode)
        self._rows, self._load_factor = rows, engine.circuit.Solution.LoadMult
        named = dict.fromkeys(shape_name(one, mode) for one in elements)
        read = {name: read_shape(engine, name) for name in named if name}
        self.shapes: dict[str, Shape] = {name: one for name, one in read.items() if one}
        times = [shape.hours for shape in self.shapes.values()]
        heat = {shape_name(one, mode, "T") for one in elements}
        times += [hours for name, hours in temperature_hours(engine).items() if name in heat]
        self.step, self.steps = grid(times) if times else (1.0, 0)
        self._columns: dict[str, Series] = {}
        self._cells: list[tuple[Row, str, str]] = []
        self._looked_up: dict[tuple[str, bool], Series] = {}
        self._by_values: dict[bytes, str] = {}
        self._taken = RESERVED | {one.name.lower() for one in elements}
        for one in elements:
            for other in {one.values.get(other) for other in MODES} - {None, shape_name(one, mode)}:
                detail = f"the profiles are those of mode={mode.lower()}; 'Set mode' chooses"
                rows.notes.report(f"LoadShape.{other}", "not used", detail)

    def require_room(self, columns: int) -> None:
        """Raise TooLong unless there is room for this many columns."""
        if self.steps * max(columns, 1) > MAX_CELLS:
            raise TooLong

    def needs_engine(self, element: Element) -> bool:
        """Whether an element's power is more than its set point times a shape."""
        shape = self.shapes.get(shape_name(element, self.mode))
        if not self.steps or element.kind not in ("Load", "Generator", "PVSystem", "Storage"):
            return False
        if element.kind == "Load":
            is_exempt = element["Status"] == "Exempt" and self._load_factor != 1
            return bool(shape and shape.is_actual) or (is_exempt and self.mode == "Yearly")
        has_state = element.kind == "Storage" or element.values.get("UseFuel")
        return bool(shape or has_state or shape_name(element, self.mode, "T"))

    def _values(self, name: str, reactive: bool = False) -> Series:
        if (name, reactive) not in self._looked_up:
            shape, hours = self.shapes[name], self.step * np.arange(1, self.steps + 1)
            points = shape.q if reactive and shape.q is not None else shape.p
            self._looked_up[name, reactive] = shape.at(points, hours)
        return self._looked_up[name, reactive]

    def add(self, element: Element, drawn: Powers) -> None:
        """Make an element's rows follow what it does over time."""
        name = shape_name(element, self.mode)
        for table, row in self._rows.of[str(element)]:
            if table == "switches":
                continue
            if self.needs_engine(element):
                self._add_sampled(element, table, row, drawn)
            elif name in self.shapes and table == "sources":
                volts = 3**0.5 / row["kv"] if self.shapes[name].is_actual else 1
                self._put(f"source_vm_pu:{row['name']}", volts * self._values(name))
            elif name in self.shapes:
                self._add_shaped(element, row, name)

    def _add_shaped(self, element: Element, row: Row, name: str) -> None:
        shape = self.shapes[name]
        if shape.is_actual and element.kind == "IndMach012":
            self._put(f"load_kw:{row['name']}", self._values(name))
            return
        self._cells.append((row, "profile", self._column(name, self._values(name), name)))
        if _keeps_kvar(element):
            self._cells.append((row, "q_profile", self._column("constant", np.ones(self.steps))))
        elif shape.q is not None and element.kind == "Load":
            column = self._column(f"{name}_q", self._values(name, reactive=True), f"{name} q")
            self._cells.append((row, "q_profile", column))

    def _add_sampled(self, element: Element, table: str, row: Row, drawn: Powers) -> None:
        """Follow what the engine gave at each step: by factors if they can, else by values."""
        prefix, sign = ("load", 1) if table == "loads" else ("generator", -1)
        power: Series = sign * drawn[str(element)]
        if element.kind != "Load" and element["Conn"] == "delta" and table == "loads":
            thirds = 3 if element["Phases"] == 1 else 1  # as its row has them
            power = power.real / (thirds if element["Model"] == 2 else 1) + 1j * power.imag / thirds
        kw = power.real
        keeps_kvar = _keeps_kvar(element) or "volt_var" in row
        kvar = np.full(self.steps, row["q_kvar"]) if keeps_kvar else power.imag
        has_panel = element.kind == "PVSystem" and table == "generators"
        most = np.maximum(-drawn[panel(element)].real, kw) if has_panel else None
        if most is not None and {"volt_var", "volt_watt"} & set(row):
            kw = most
        p, q = _factors(kw, row["p_kw"]), _factors(kvar, row["q_kvar"])
        scales = table != "storage" and p is not None and q is not None
        if scales and (most is None or _is_same(most, p * row["p_max_kw"])):
            assert p is not None and q is not None
            self._follow(element, row, "profile", p)
            if row["q_kvar"] and not _is_same(p, q):
                self._follow(element, row, "q_profile", q)
        elif most is not None or not _is_same(kw + 1j * kvar, complex(row["p_kw"], row["q_kvar"])):
            self._put(f"{prefix}_kw:{row['name']}", kw)
            self._put(f"{prefix}_kvar:{row['name']}", kvar)
            if most is not None:
                self._put(f"available_kw:{row['name']}", most)

    def _follow(self, element: Element, row: Row, cell: str, factors: Series) -> None:
        """Use the shape's own column if the factors are just that, and else a new one."""
        name, suffix = shape_name(element, self.mode), "_q" * (cell == "q_profile")
        if name in self.shapes and _is_same(factors, self._values(name)):
            column = self._column(name, self._values(name), name)
        else:
            column = self._column(f"{name or 'shape'}_{element.name.lower()}{suffix}", factors)
        self._cells.append((row, cell, column))

    def _column(self, wanted: str, values: Series, shape: str = "") -> str:
        """The column with these values, or of this shape. A new one gets a name that is free."""
        key = shape.encode() or (values.round(8) + 0.0).tobytes()
        if key not in self._by_values:
            own = wanted == shape
            while wanted in self._taken or ":" in wanted or (wanted in self.shapes and not own):
                wanted, own = "shape_" + wanted.replace(":", "_"), False
            self._taken.add(wanted)
            self._by_values[key] = wanted
            self._put(wanted, values)
        return self._by_values[key]

    def _put(self, name: str, values: Series) -> None:
        self._columns[name] = values
        self.require_room(len(self._columns))

    def finished(self) -> dict[str, list[float]]:
        """The table, by the hour at which each step starts."""
        for row, cell, column in self._cells:
            row[cell] = column
        if not self._columns:
            return {}
        if held := self._rows.held_controls:
            self._rows.notes.warn(
                f"over the profiles, these stay as they settled in a snapshot: {some(held, 3)}"
            )
        hours = (self.step * np.arange(self.steps + 1)).round(9)
        if any(row.get("control") == "time" for row in self._rows.tables["capacitors"]):
            self._columns["opendss_hour"] = (24 - -hours[1:] % 24).round(9)  # midnight is 24
        hours = hours[:-1]
        return {name: (x + 0.0).tolist() for name, x in ({"hour": hours} | self._columns).items()}


def _keeps_kvar(element: Element) -> bool:
    return element.values.get("Model") in FIXED_KVAR.get(element.kind, ())


def _factors(values: Series, base: float) -> Any:
    """The factors on a set point that give these values, or None if there are none."""
    if base:
        return (values / base).round(9)
    return None if abs(values).max() > 1e-6 else np.ones(len(values))


def _is_same(one: Any, other: Any) -> bool:
    return bool(np.allclose(one, other, rtol=1e-7, atol=1e-7))
