"""OpenDSS scripts with seeded damage: to their values, their words, their lines and their bytes."""

import random
import re
import sys
from contextlib import chdir
from pathlib import Path
from unittest import mock

import pyomo_dist as pdist
from pyomo_dist.readers.opendss import worker

SOUND = """clear
new circuit.dale basekv=11 pu=1.01 phases=3 bus1=head r1=0.1 x1=0.6 r0=0.2 x0=1
var @kw=120
new linecode.pair nphases=2 rmatrix=[0.3 | 0.1 0.3] xmatrix=(0.6 | 0.2 0.6) units=km
new line.first head mid r1=0.25 x1=0.5 length=4 units=km normamps=200 ! the trunk
new line.spur phases=2 bus1=mid.1.2 bus2=hill.1.2 linecode=pair length=2
new line.tie bus1=head bus2=top switch=yes enabled=no
new fuse.f monitoredobj=line.spur ratedcurrent=90 action=close
new transformer.reg phases=3 windings=2 buses=[mid top] kvs=[11 11] kvas=[900 900] xhl=1
~ wdg=2 numtaps=32 maxtap=1.1 %imag=1 basefreq=60
new regcontrol.reg transformer=reg winding=2 ptratio=52.9 vreg=121 ptphase=2 cogen=yes
new loadshape.day npts=3 interval=1 mult=[0.2 1 0.6] qmult=[1 1 0.5]
new loadshape.odd npts=3 interval=0 hour=[1 2 4] mult=[0.2 1 0.6]
new growthshape.up npts=2 year=[1 3] mult=[1.1 1.2]
new load.mill bus1=top kv=11 kw=(@kw 2 *) pf=0.9 model=1 daily=day growth=up
new load.barn bus1=hill.2 phases=1 kv=6.35 kw=@kw model=8 zipv=[1 0 0 1 0 0 0.5] daily=odd
/* a bank
*/
new capacitor.c bus1=mid kv=11 numsteps=2 kvar=[90 90] states=[1 0] conn=wye
new capcontrol.c capacitor=c element=line.first terminal=1 type=time on=2 off=5
new reactor.x bus1=mid kv=11 kvar=20
new xycurve.var npts=3 xarray=[0.9 1 1.1] yarray=[1 0 -1]
new pvsystem.pv bus1=top kv=11 pmpp=200 kva=220 daily=day
new invcontrol.i mode=voltvar vvc_curve1=var
new storage.s bus1=mid kv=11 kwrated=50 kwhrated=100 %stored=40
new generator.g bus1="mid" kv=11 kw=30 model=1
load.mill.vminpu=0.8
batchedit load..* vmaxpu=1.2
open line.spur 2 1
set voltagebases=[11] year=2 loadmult=0.9
calcv
solve mode=snapshot"""
VALUES = ["0", "-1", "1", "2", "7", "0.5", "1e-300", "1e300", "nan", "inf", "99999", "3000000000"]
VALUES += ["[]", "[0]", "[0 0 0]", "[3 2 1]", "[1 2 3 4 5 6 7]", "(1 0 /)", '""', "none", "mid.0"]
SCRAPS = [*"=,.|@~!\"'()[]{}\\/*\t\0", "é", "√", "²", "//", "/*", "(file=)", "like=", "x" * 5000]
SCRAPS += ["redirect", "compile", "cd", "more", "select", "remove", "clear", "set", "buscoords"]


def mangled(seed):
    """The bytes of a script with one to three faults."""
    pick, text = random.Random(seed), SOUND
    for _ in range(pick.choice([1, 1, 2, 3])):
        text = pick.choice([_value, _value, _value, _word, _scrap, _line])(pick, text)
    return text.encode(pick.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), errors="replace")


def _replaced(pick, text, pattern, new):
    start, end = pick.choice(list(re.finditer(pattern, text))).span()
    return text[:start] + new + text[end:]


def _value(pick, text):
    return _replaced(pick, text, r"(?<==)(\[.*?\]|\S+)", pick.choice(VALUES))


def _word(pick, text):
    return _replaced(pick, text, r"\S+", pick.choice(["", pick.choice(text.split() + SCRAPS)]))


def _scrap(pick, text):
    return _replaced(pick, text, r"\b", pick.choice(SCRAPS))


def _line(pick, text):
    return _replaced(pick, text, r".+", pick.choice(["", pick.choice(text.splitlines())]))


def _worker_in_this_process(command, cwd, **_):
    with chdir(cwd), mock.patch.object(sys, "argv", ["-c", command[4]]):
        worker.main()


def load_each(folder, seeds):
    """Print each seed, and then what became of it. Any other exception ends the process."""
    master = Path(folder, "master.dss")
    for seed in seeds:
        master.write_bytes(mangled(seed))
        print(seed, flush=True)
        try:
            with mock.patch("subprocess.run", _worker_in_this_process):
                pdist.load(master)
        except pdist.InputError:
            print("refused")
        else:
            print("read")


if __name__ == "__main__":
    load_each(sys.argv[1], range(int(sys.argv[2]), int(sys.argv[3])))
