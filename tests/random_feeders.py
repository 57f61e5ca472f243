"""Seeded random OpenDSS circuits, with every kind of element that the reader takes."""

import random


class RandomFeeder:
    def __init__(self, seed):
        self.random = random.Random(seed)
        hertz = self.random.choice([50, 60])
        self.lines = [
            "clear",
            f"set defaultbasefrequency={hertz}",
            f"new circuit.random basekv=12.47 pu={self.between(0.97, 1.06)} "
            f"angle={self.between(-40, 40)} mvasc3=500 mvasc1=450",
            "new wiredata.wire rac=0.3 runits=km gmrac=0.7 gmrunits=cm diam=1.8 radunits=cm",
            "new linegeometry.pole nconds=4 nphases=3 reduce=yes",
            *(f"~ cond={i + 1} wire=wire units=m x={x} h={h}" for i, (x, h) in enumerate(POLE)),
        ]
        self.buses = [("sourcebus", [1, 2, 3])]
        for _ in range(7):
            self.add_line()
        parts = [
            self.three_phase_transformer,
            self.three_phase_transformer,
            self.centre_tap,
            self.open_delta,
            self.three_windings,
            self.four_wires,
            self.regulator,
            self.capacitor,
            self.capacitor,
            self.reactor,
            self.generator,
            self.generator,
            self.tie,
            self.second_source,
        ]
        for add in self.random.sample(parts, 8):
            add()
        for bus, wires in self.buses[1:]:
            self.load(bus, wires, 12.47, 300)
        self.lines += ["set voltagebases=[12.47 4.16 0.48 0.208]", "calcvoltagebases"]
        self.lines.append(f"set loadmult={self.between(0.6, 1.4)}")
        if self.random.random() < 0.3:
            self.lines.append(f"open {self.last_line} {self.random.choice([1, 2])}")

    def over_a_day(self):
        """The script with a shape of some kind on most of its devices and on its source."""
        self.generator()
        self.generator()
        lines = [*self.lines, "new tshape.heat npts=3 interval=2 temp=[10 60 35]", *CURVES]
        for line in self.lines:
            kind, _, name = line.removeprefix("new ").split()[0].partition(".")
            if kind in OVER_A_DAY and self.random.random() < 0.8:
                lines.append(f"new loadshape.{name} {self.shape(kind)}")
                lines.append(
                    f"edit {kind}.{name} daily={name} {self.random.choice(OVER_A_DAY[kind])}"
                )
        return [
            *lines,
            "new loadshape.grid npts=6 mult=[1 1.02 .99 1 1.01 1]",
            "vsource.source.daily=grid",
        ]

    def shape(self, kind):
        count, actual = self.random.choice([2, 3, 6]), kind == "load" and self.random.random() < 0.3
        low, high = (-1, 1) if kind == "storage" else (10, 30) if actual else (0, 1.2)
        p, q = ([self.between(low, high) for _ in range(count)] for _ in "pq")
        times = self.random.choice(["interval=1", "interval=2"]) if count < 6 else "interval=1"
        if count == 3 and self.random.random() < 0.5:
            times = "interval=0 hour=[1 2 6]"
        times += self.random.choice(["", "", " interpolation=edge"])
        reactive = self.random.choice(["", f"qmult={q}"])
        return f"npts={count} {times} mult={p} {reactive} useactual={actual}"

    def between(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def new(self, kind, properties):
        name = f"{kind}.e{len(self.lines)}"
        self.lines.append(f"new {name} {properties}")
        return name

    def fresh(self):
        return f"b{len(self.lines)}"

    def full_bus(self):
        return self.random.choice([bus for bus, wires in self.buses if len(wires) == 3])

    def add_line(self):
        start, wires = self.random.choice(self.buses)
        count = min(self.random.choice([1, 2, 3, 3, 3]), len(wires))
        first, bus = self.random.sample(wires, count), self.fresh()
        second = self.random.sample([1, 2, 3], count) if self.random.random() < 0.2 else first
        kind = "geometry=pole" if count == 3 and self.random.random() < 0.4 else SEQUENCE
        ends = self.random.sample([at(start, first), at(bus, second)], 2)
        length = f"length={self.between(0.2, 2)} units=km"
        self.last_line = self.new(
            "line", f"phases={count} bus1={ends[0]} bus2={ends[1]} {kind} {length}"
        )
        self.buses.append((bus, sorted(second)))

    def place(self, bus, wires, kv, earthed=True):
        count = self.random.randint(1, len(wires))
        if earthed and (len(wires) == 1 or self.random.random() < 0.5):
            rated = kv / 3**0.5 if count == 1 else kv
            return f"phases={count} bus1={at(bus, self.random.sample(wires, count))} kv={rated}"
        count = count if len(wires) == 3 else 1
        chosen = self.random.sample(wires, min(count + 1, 3))
        return f"phases={count} bus1={at(bus, chosen)} conn=delta kv={kv}"

    def law(self):
        model = self.random.randint(1, 8)
        band = f"vminpu={self.between(0.9, 1)} vmaxpu={self.between(1.01, 1.06)}"
        extra = {4: "cvrwatts=0.7 cvrvars=3", 8: "zipv=[0.3 0.2 0.5 0.7 -0.2 0.5 0.4]"}.get(
            model, ""
        )
        return f"model={model} {extra} {band} status={self.random.choice(STATUSES)}"

    def load(self, bus, wires, kv, kw, earthed=True):
        size = f"kw={self.between(0.1, 1) * kw} pf={self.random.choice([0.85, 0.95, -0.97])}"
        if self.random.random() < 0.15:
            size = f"xfkva={kw} allocationfactor={self.between(0.2, 0.9)} pf=0.9"
        self.new("load", f"{self.place(bus, wires, kv, earthed)} {size} {self.law()}")

    def core(self):
        return (
            f"%noloadloss={self.between(0, 0.4)} %imag={self.between(0, 1)} "
            f"leadlag={self.random.choice(['lead', 'lag'])}"
        )

    def three_phase_transformer(self):
        high, low = (self.random.choice(["wye", "delta"]) for _ in range(2))
        bus = self.fresh()
        windings = [(self.full_bus(), high, 12.47), (bus, low, 4.16)]
        first, second = self.random.sample(windings, 2)
        self.new(
            "transformer",
            f"buses=[{first[0]} {second[0]}] conns=[{first[1]} {second[1]}] "
            f"kvs=[{first[2]} {second[2]}] kvas=[900 750] xhl={self.between(3, 7)} "
            f"%rs=[0.6 0.4] taps=[1 {self.between(0.96, 1.04)}] {self.core()}",
        )
        self.load(bus, [1, 2, 3], 4.16, 300, earthed=low == "wye")

    def three_windings(self):
        bus = self.fresh()
        self.new(
            "transformer",
            f"windings=3 buses=[{self.full_bus()} {bus} {bus}t] conns=[wye wye delta] "
            f"kvs=[12.47 4.16 0.48] kvas=[900 900 300] xhl=6 xht=9 xlt=4 {self.core()}",
        )
        self.load(bus, [1, 2, 3], 4.16, 300)
        self.load(f"{bus}t", [1, 2, 3], 0.48, 100, earthed=False)

    def centre_tap(self):
        (start, wires), bus = self.random.choice(self.buses), self.fresh()
        self.new(
            "transformer",
            f"phases=1 windings=3 buses=[{start}.{wires[0]} {bus}.1.0 {bus}.0.2] "
            f"kvs=[7.2 0.12 0.12] kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 "
            f"{self.core()}",
        )
        triplex = "rmatrix=[1.3 | 0.4 1.3] xmatrix=[0.55 | 0.42 0.55] cmatrix=[3 | -2 3]"
        self.new("line", f"phases=2 bus1={bus}.1.2 bus2={bus}h.1.2 {triplex} length=0.02")
        self.new("load", f"phases=1 bus1={bus}h.1 kv=0.12 kw=4 pf=0.9 {self.law()}")
        self.new("load", f"phases=1 bus1={bus}h.1.2 kv=0.24 kw=9 pf=0.9 {self.law()}")

    def open_delta(self):
        start, bus = self.full_bus(), self.fresh()
        for phase in (1, 2):
            self.new(
                "transformer",
                f"phases=1 buses=[{start}.{phase} {bus}.{phase}.{phase + 1}] conns=[wye delta] "
                "kvs=[7.2 4.16] kvas=[300 300] xhl=4",
            )
        self.new("capacitor", f"bus1={bus} kv=4.16 kvar=20")
        self.load(bus, [1, 2, 3], 4.16, 150, earthed=False)

    def four_wires(self):
        bus = self.fresh()
        self.new(
            "transformer",
            f"buses=[{self.full_bus()} {bus}.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] "
            f"kvas=[300 300] xhl=4 wdg=2 rneut={self.between(0, 3)} xneut=0.5",
        )
        self.new("line", f"phases=4 bus1={bus}.1.2.3.4 bus2={bus}h.1.2.3.4 {FOUR_WIRES} length=0.1")
        self.new("reactor", f"phases=1 bus1={bus}h.4 bus2={bus}h.0 r={self.between(2, 20)} x=0")
        self.new("load", f"phases=1 bus1={bus}h.2.4 kv=0.277 kw=12 pf=0.95 {self.law()}")
        self.new("load", f"phases=3 bus1={bus}h.1.2.3.4 kv=0.48 kw=40 pf=0.9 {self.law()}")

    def regulator(self):
        (start, wires), bus = self.random.choice(self.buses), self.fresh()
        for wire in wires:
            ends = f"buses=[{start}.{wire} {bus}.{wire}]"
            name = self.new(
                "transformer", f"phases=1 {ends} kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.1"
            )
            self.new(
                "regcontrol", f"transformer={name.partition('.')[2]} winding=2 vreg=124 band=2"
            )
        self.buses.append((bus, wires))

    def capacitor(self):
        bus, wires = self.random.choice(self.buses)
        style = self.random.choice(["", "", "numsteps=3 states=[1 1 0]", "r=2 xl=9", "states=[0]"])
        self.new(
            "capacitor", f"{self.place(bus, wires, 12.47)} kvar={self.between(50, 300)} {style}"
        )

    def reactor(self):
        start, bus = self.full_bus(), self.fresh()
        self.new("reactor", f"bus1={start} bus2={bus} r=0.2 x=1.5")
        self.new(
            "reactor", f"bus1={bus} kv=12.47 kvar=150 conn={self.random.choice(['wye', 'delta'])}"
        )
        self.buses.append((bus, [1, 2, 3]))

    def generator(self):
        bus, wires = self.random.choice(self.buses)
        place = f"{self.place(bus, wires, 12.47)} vminpu={self.between(0.9, 1)} vmaxpu=1.03"
        state = self.random.choice(["charging", "discharging", "idling"])
        kind, size = self.random.choice(
            [
                ("generator", f"kw=200 pf=0.9 model={self.random.choice([1, 2, 4])}"),
                ("pvsystem", f"pmpp=220 kva=200 irradiance={self.between(0.1, 1)} pf=-0.9"),
                ("storage", f"kwrated=150 kva=170 kwhrated=600 %stored=50 state={state} pf=0.95"),
            ]
        )
        self.new(kind, f"{place} {size}")

    def tie(self):
        start, bus = self.full_bus(), self.fresh()
        for one, other in ((start, bus), (bus, f"{bus}m"), (f"{bus}m", start)):
            self.new("line", f"bus1={one} bus2={other} {SEQUENCE} length={self.between(0.3, 2)}")
        self.buses += [(bus, [1, 2, 3]), (f"{bus}m", [1, 2, 3])]

    def second_source(self):
        angle = self.lines[2].partition("angle=")[2].split()[0]
        self.new(
            "vsource", f"bus1=sourcebus basekv=12.47 pu=1.01 angle={angle} mvasc3=30 mvasc1=25"
        )


def at(bus, wires):
    return ".".join([bus, *map(str, wires)])


POLE = ((-1, 9), (0.2, 9.5), (1, 9), (0, 7.5))
SEQUENCE = "r1=0.3 x1=0.4 r0=0.7 x0=1.3 c1=10 c0=5"
STATUSES = ["variable", "variable", "fixed", "exempt"]
FOUR_WIRES = (
    "rmatrix=[0.4 | 0.05 0.4 | 0.05 0.05 0.4 | 0.05 0.05 0.05 0.5] "
    "xmatrix=[0.8 | 0.7 0.8 | 0.68 0.7 0.8 | 0.7 0.68 0.7 0.82] cmatrix=[9 | 0 9 | 0 0 9 | 0 0 0 9]"
)
CURVES = (
    "new xycurve.losses npts=3 xarray=[0.1 0.4 1] yarray=[0.85 0.93 0.97]",
    "new xycurve.heat npts=2 xarray=[0 75] yarray=[1.1 0.8]",
)
OVER_A_DAY = {
    "load": [""],
    "generator": ["", "status=fixed"],
    "pvsystem": ["", "%pmpp=70", "effcurve=losses", "p-tcurve=heat tdaily=heat", "kvar=90"],
    "storage": ["dispmode=follow", "dispmode=follow kwhrated=200 %stored=40", ""],
}
