"""Feeding a script to the engine line by line, with only what describes the circuit."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from dss import DSSException

from ...errors import InputError, Unsupported, unknown
from ...tables.text import read_text
from ..notes import Notes
from .commas import decimal_comma, refuse_commas
from .engine import Engine, properties
from .stated import Stated, matching
from .syntax import Vocabulary, Word, commands, locate, words

MAX_DEPTH = 32
MAX_FILES = 20_000
MAX_COMMANDS = 5_000_000
MAX_COUNTS = {"npts": 10_000_000} | dict.fromkeys(
    ("phases", "nphases", "nconds", "windings", "numsteps"), 200
)


def _set_of(text: str) -> frozenset[str]:
    return frozenset(text.split())


PASSED = _set_of(
    "allocateloads buildy calcvoltagebases clear clearall close disable enable init interpolate "
    "makebuslist open reconductor reduce remove reprocessbuses reset setbusxy setkvbase "
    "setloadandgenkv _initsnap _solvenocontrol _samplecontrols _docontrolactions _solvepflow "
    "var"
)
REFUSED = _set_of("capacity clone estimate makeposseq newactor rephase")
DROPPED_OPTIONS = _set_of(
    "activeactor casename concatenatereports cpu demandinterval diverbose dssvisualizationtool "
    "editor log overloadreport parallel querylog recorder registryupdate showexport showreports "
    "tracecontrol voltexceptionreport"
)
LIBRARIES = _set_of("usermodel shaftmodel dynadll")
DROPPED_PROPERTIES = _set_of("debugtrace userdata shaftdata dynadata memorymapping")
FILE_PROPERTIES = _set_of("csvfile sngfile dblfile pqcsvfile")
SWITCHING = _set_of("recloser relay swtcontrol")
FUSE_PHASES = 6
IN_A_FILE = re.compile(r".\s*(file|sngfile|dblfile)\s*=", re.IGNORECASE)
TIME_MODES = {1: "Daily", 2: "Yearly", 6: "Duty"}  # by the engine's numbers
DUPLICATE, CONTROLS_UNSETTLED = 266, 485


class Script:
    """Runs a master file and what it includes. The engine itself opens no script."""

    def __init__(self, engine: Engine, notes: Notes, mark: Callable[[str], None]) -> None:
        self.spelling: dict[str, str] = {}  # names as written, by 'class.name' in lower case
        self.stated = Stated()
        self.options: dict[str, str] = {}  # those that were set
        self.time_mode = ""  # the last of Daily, Yearly and Duty that was set
        self.has_default_bases = False  # whether the engine chose them from a list of its own
        self.based_buses: set[str] = set()  # those that were given a base since then
        self.libraries: dict[str, str] = {}  # the objects that name a user's library
        self._engine, self._notes, self._mark = engine, notes, mark
        self._open: list[Path] = []
        self._commas: dict[str, list[str]] = {}
        self._folder, self._place, self._object = Path(), "", ""
        self._snapshot = True
        self._files = self._commands = 0

    def run(self, master: Path) -> None:
        """Run a master file. Decimal commas come first among its faults, as they cause others."""
        try:
            self._read(master)
        finally:
            refuse_commas(self._commas)

    def _read(self, path: Path) -> None:
        """Do each command of a file, keeping its place for messages."""
        self._files += 1
        if path.resolve() in self._open:
            raise self._fault(f"{path.name} includes itself")
        if len(self._open) >= MAX_DEPTH or self._files > MAX_FILES:
            raise self._fault(f"includes go over {MAX_DEPTH} deep or {MAX_FILES} files")
        self._open.append(path.resolve())
        self._folder = path.parent
        text = read_text(path)
        if "\0" in text[:100]:
            raise InputError(f"{path.name} is not a text file")
        for number, line in commands(text.replace("\0", "")):
            self._place = f"{path.name} line {number}"
            self._mark(self._place)
            self._commands += 1
            if self._commands > MAX_COMMANDS:
                raise self._fault(f"the circuit has over {MAX_COMMANDS} commands")
            self._do(list(map(self._substituted, line)))
        self._open.pop()

    def settle(self) -> None:
        """Let regulators and other controls act in a snapshot, and then hold them."""
        self._place = "solving the circuit"
        if not self._engine.has_circuit:
            raise InputError(
                "the file defines no circuit; name the master file, with 'New Circuit'"
            )
        self._send("set maxiterations=100 maxcontroliter=100")
        self._send("solve")
        self._send("set controlmode=off")

    def _fault(self, message: str, error: type[InputError] = InputError) -> InputError:
        return error(f"{self._place}: {message}" if self._place else message)

    def _send(self, command: str, given: list[Word] | None = None) -> None:
        text = (f"{word.name}={word.raw}" if word.name else word.raw for word in given or ())
        try:
            self._engine.run(" ".join([command, *text]))
        except DSSException as problem:
            number, message = problem.args
            if number == DUPLICATE:
                self._notes.warn(f"{self._place}: {self._object} is defined twice; the last holds")
            elif number == CONTROLS_UNSETTLED:
                self._notes.warn("the controls did not settle, and are held where they stopped")
            else:
                raise self._fault(" ".join(message.split())) from None

    def _substituted(self, word: Word) -> Word:
        """A word that is a variable, with the engine's value. It reads those in brackets itself."""
        if not (found := "@" in word.raw and re.fullmatch(r"(@[^.^\s,]+)([.^]\S*)?", word.value)):
            return word
        if (value := self._engine.variable(found[1])) is None:
            return word
        value += found[2] or ""
        return word._replace(raw=_enclosed(value) if re.search(r"[\s,=]", value) else value)

    def _do(self, line: list[Word]) -> None:
        """Pass one command to the engine, follow it here, drop it or refuse it."""
        first, *rest = line
        if first.name:  # such as  Load.farm.kw=10
            *target, name = first.name.rsplit(".", 1)
            given = [first._replace(name=name), *rest]
            self._edit("edit" if target else "more", target[0] if target else "", given)
            return
        command = self._engine.commands.find(first.value)
        if command in ("new", "edit", "batchedit", "select"):
            self._edit(command, rest[0].value if rest else "", rest[1:])
        elif command in ("more", "m", "~"):
            self._edit("more", "", rest)
        elif command in ("set", "solve"):
            self._set(command, rest)
        elif command in ("redirect", "compile"):
            self._include(command, rest[0].value if rest else "")
        elif command in ("buscoords", "latlongcoords"):
            self._coordinates(command, rest[0].value if rest else "")
        elif command == "cd":
            self._change_folder(rest[0].value if rest else "")
        elif command in ("?", "get"):  # they set @result, and the object that ~ goes on with
            with suppress(InputError):
                self._send(command, rest)
        elif command == "reconductor" and any(w.name.lower().startswith("e") for w in rest):
            raise self._fault("reconductor with an edit string is not supported", Unsupported)
        elif command in PASSED:
            self._send(command, rest)
            self._follow(command, rest)
        elif command in REFUSED:
            raise self._fault(f"the command {command} is not supported", Unsupported)
        elif command:
            self._notes.report(f"command {command}", "ignored", "does not describe the circuit")
        else:
            raise self._fault(unknown("command", first.value[:40], self._engine.commands.names))

    def _follow(self, command: str, given: list[Word]) -> None:
        """Keep track of what a command has done in the engine."""
        if command.startswith("clear"):
            self.stated, self.options, self.time_mode, self._snapshot = Stated(), {}, "", True
            self.has_default_bases = False
        elif command == "calcvoltagebases":
            self.has_default_bases, self.based_buses = "voltagebases" not in self.options, set()
        elif command == "setkvbase" and given:
            self.based_buses.add(given[0].value.lower())

    def _find(self, name: str) -> Path:
        path = locate(self._folder, name) or locate(self._folder, f"{name}.dss")
        if path is None or not path.is_file():
            raise self._fault(f"cannot find the file {name!r} in {self._folder}")
        return path

    def _include(self, command: str, name: str) -> None:
        path, folder = self._find(name), self._folder
        self._read(path)
        self._folder = folder if command == "redirect" else path.parent

    def _change_folder(self, name: str) -> None:
        folder = locate(self._folder, name)
        if folder and folder.is_dir():
            self._folder = folder
        else:
            self._notes.report(f"folder {name}", "ignored", "does not exist here")

    def _coordinates(self, command: str, name: str) -> None:
        try:
            self._send("makebuslist")
            self._send(command, [Word("", f'"{self._find(name)}"')])
        except InputError as problem:
            self._notes.warn(f"{problem}; bus coordinates are left out")

    def _named(self, vocabulary: Vocabulary, given: list[Word]) -> Iterator[Word]:
        named = enumerate(vocabulary.named(given))
        for i, word in named:
            if not word.value:  # the engine stops reading here
                if any(later.value for later in given[i:]):
                    self._notes.warn(f"{self._place}: what follows the empty {word.name} is lost")
                return
            following = given[i + 1] if i + 1 < len(given) else None
            if not word.name.startswith("bus") and (number := decimal_comma(word, following)):
                owner = "" if vocabulary is self._engine.options else f"{self._object} has "
                self._commas.setdefault(self._place, []).append(f"{owner}{word.name}={number}")
                if number != word.raw:
                    next(named)
                word = word._replace(raw=number.replace(",", "."))  # so as to find the others too
            yield word

    def _set(self, command: str, given: list[Word]) -> None:
        for word in self._named(self._engine.options, given):
            self.options[word.name] = word.value
            if word.name == "mode":
                self._set_mode(word)
            elif word.name == "datapath":
                self._change_folder(word.value)
            elif word.name in DROPPED_OPTIONS:
                self._notes.report(
                    f"option {word.name}", "ignored", "does not describe the circuit"
                )
            else:
                self._send("set", [self._with_full_path(word)])
        if command == "solve" and self._snapshot:
            self._send("solve")
        elif command == "solve":
            self._notes.report(f"solve at {self._place}", "ignored", "is not a snapshot")

    def _set_mode(self, word: Word) -> None:
        """Setting any mode resets the fuses and switches, so go back to snapshots at once."""
        self._snapshot = word.value.lower().startswith("s")
        self._send("set", [word])
        self.time_mode = TIME_MODES.get(self._engine.circuit.Solution.Mode, self.time_mode)
        self._send("set mode=snapshot")

    def _edit(self, command: str, target: str, given: list[Word]) -> None:
        """Send an edit with its object's class spelt out, so its properties are those we read."""
        if command == "more":
            active = self._engine.active_object()
            self._object = self._object if self._object.lower() == active.lower() else active
        else:
            kind = self._object.partition(".")[0]
            self._object = target if "." in target else f"{kind}.{target}"
        kind, _, name = self._object.partition(".")
        kind, target = kind.lower(), self._object
        if command == "new":
            self.spelling[f"{kind}.{name.lower()}"] = name
        if kind == "circuit":
            kind, name, self._object = "vsource", "source", "Vsource.source"
        if kind not in self._engine.classes:
            raise self._fault(unknown("class", kind, self._engine.classes.values()))
        kept = [] if command == "select" else list(self._safe(kind, given))
        quoted = Word("", f'"{target}"' if '"' not in target else f"'{target}'")
        self._send("edit" if command == "more" else command, [quoted, *kept])
        edited = [name]
        if command == "batchedit":
            edited = matching(name, self._engine.names(kind))
        for one in edited:
            self.stated.record(kind, one, kept)

    def _safe(self, kind: str, given: list[Word]) -> Iterator[Word]:
        """The properties that write no file and load no library."""
        for word in self._named(properties(kind), given):
            if word.name in MAX_COUNTS and _number(word.value) > MAX_COUNTS[word.name]:
                raise self._fault(f"{word.name} is over the limit of {MAX_COUNTS[word.name]}")
            if word.name in LIBRARIES:
                self.libraries[self._object.lower()] = word.value
            elif word.name == "action" and kind == "fuse":  # which overruns the engine's memory
                yield Word("state", _enclosed(" ".join([word.value] * FUSE_PHASES)))
            elif word.name == "action" and kind not in SWITCHING:
                if kind == "loadshape" and word.value.lower().startswith("n"):  # normalise
                    yield word
            elif word.name in FILE_PROPERTIES:
                yield word._replace(raw=f'"{self._find(word.value)}"')
            elif word.name not in DROPPED_PROPERTIES:
                yield self._with_full_path(word)

    def _with_full_path(self, word: Word) -> Word:
        """An array such as (file=shape.csv, column=2), with the file found as on Windows."""
        if not IN_A_FILE.match(word.raw):
            return word
        file, *others = map(self._substituted, words(word.value) or [Word("file", "")])
        text = " ".join(
            [f'{file.name}="{self._find(file.value)}"'] + [f"{w.name}={w.raw}" for w in others]
        )
        return word._replace(raw=_enclosed(text))


def _enclosed(text: str) -> str:
    pair = next((pair for pair in ("()", "[]", "{}", "''") if pair[1] not in text), '""')
    return pair[0] + text + pair[1]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return 0
