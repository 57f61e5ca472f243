"""Any script gives a network or an InputError, by means that every system has."""

import ast
import os
import random
import subprocess
import sys

import mangled_scripts
import pytest
from helpers import MASTER, ROOT, written

import pyomo_dist as pdist
from pyomo_dist.readers.opendss.syntax import commands, words

SEEDS = int(os.environ.get("PYOMO_DIST_FUZZ_SEEDS", "50"))


def test_mangled_scripts(tmp_path):
    """They share a process, for speed. The engine may crash it, which the reader would report."""
    printed, first = [], 0
    while first < SEEDS:
        command = [sys.executable, mangled_scripts.__file__, tmp_path, str(first), str(SEEDS)]
        done = subprocess.run(command, capture_output=True, timeout=60 + SEEDS)
        printed += done.stdout.split()
        first = int([word for word in printed if word.isdigit()][-1]) + 1
        assert b"Traceback" not in done.stderr, (first - 1, done.stderr)
    assert min(printed.count(b"read"), printed.count(b"refused")) > SEEDS / 5


def test_any_text_splits_into_words_that_split_alike_again():
    pick = random.Random(0)
    for _ in range(3000):
        text = "".join(pick.choices([*mangled_scripts.SCRAPS[:20], *"ab1  \n"], k=12))
        for _, line in commands(text):
            for word in filter(lambda word: word.raw, line):
                assert [one.raw for one in words(word.raw)] == [word.raw], text


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("load.dairy.kw=nan", "Load.Dairy .* not finite; check its kw"),
        ("new loadshape.s npts=2 interval=0 mult=[1 2]\nload.dairy.daily=s", "LoadShape.s needs"),
    ],
)
def test_values_that_the_engine_lets_through_are_named(addition, message, tmp_path):
    with pytest.raises(pdist.InputError, match=message):
        pdist.load(written(tmp_path, MASTER + addition))


def test_the_reader_uses_nothing_that_only_unix_has():
    unix = {"fork", "forkpty", "signal", "resource", "fcntl", "pwd", "killpg", "setsid"}
    unix |= {"preexec_fn", "pass_fds", "start_new_session", "multiprocessing"}
    for path in (ROOT / "pyomo_dist" / "readers" / "opendss").glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        fields = ("id", "attr", "name", "module", "arg")
        assert not unix & {getattr(node, field, "") for node in nodes for field in fields}, path


def test_the_worker_relies_on_no_default_encoding(tmp_path, monkeypatch):
    folder = tmp_path / "Netz Süd (alt)"
    folder.mkdir()
    (folder / "größe.csv").write_bytes(b"0.5\r\n1\r\n")
    extra = "new loadshape.s npts=2 mult=(file=größe.csv)\nnew load.Mühle bus1=cross kv=11 daily=s"
    (folder / "master.dss").write_bytes((MASTER + extra).encode("cp1252"))
    monkeypatch.setenv("PYTHONWARNDEFAULTENCODING", "1")
    monkeypatch.setenv("PYTHONWARNINGS", "error::EncodingWarning")
    net = pdist.load(folder / "master.dss")
    assert net.profiles[net.loads.profile["Mühle"]].tolist() == [0.5, 1]
