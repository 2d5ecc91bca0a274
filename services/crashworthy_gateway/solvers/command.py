"""A real solver, run in a folder of its own."""

import json
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from crashworthy.errors import InputError, MismatchError, RunError, StorageError, listing, suggest
from crashworthy.runs import Design, Outcome
from crashworthy.study import Study
from crashworthy.study.outputs import Output
from crashworthy.study.solvers import CommandSpec
from crashworthy_gateway.decks import Deck, placeholders
from crashworthy_gateway.decks.deck import filled
from crashworthy_gateway.decks.gathering import SCRIPTS
from crashworthy_gateway.results.binout import require_lasso
from crashworthy_gateway.results.checks import check_end_time, check_energy, dropped
from crashworthy_gateway.results.extraction import MissingFileError, extract, find_files
from crashworthy_gateway.results.formats import format_of
from crashworthy_gateway.results.plain import load_json
from crashworthy_gateway.results.termination import check_logs
from crashworthy_gateway.solvers.base import Interrupted, Solver, digest, file_digest, outcome_of
from crashworthy_gateway.solvers.python import with_imports

PARAMETERS_FILE, RESULTS_FILE = "parameters.json", "results.json"
_FINISHED, _REJECTED = ".finished", ".rejected"
_INTERPRETER = re.compile(r"(python|pypy|node|perl|ruby|[gm]?awk|tclsh|julia|Rscript)[\d.]*")
_FROM_OUTSIDE = {signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
_READING = {"outputs", "time_unit", "end_time", "energy_balance", "impact"}


class CommandSolver(Solver):
    def __init__(self, study: Study, spec: CommandSpec) -> None:
        self._spec = spec
        self._integers = {name: parameter.integer for name, parameter in study.parameters.items()}
        named = list(_named_scripts(spec, study.folder))
        # A script named by a relative path goes along to the run's folder, listed or not.
        local = [path for path in named if not path.is_absolute() and ".." not in path.parts]
        self.deck = Deck(study.folder, [*spec.files, *map(str, local)], self._integers)
        outside = [study.folder / path for path in named if path not in local]
        outside = with_imports(outside, study.folder) if outside else []
        super().__init__(study, [*self.deck.sources, *outside])
        scripts = [*self.deck.scripts, *(path.read_bytes() for path in outside)]
        self._check_placement(scripts)
        for template in self.deck.templates:
            if any(bytes(template) in script for script in scripts):
                raise InputError(
                    f"solver.run: a script names {template}, which would run without the design's values; "
                    f"name the run's own copy, {self.deck.copies[template]}"
                )
        self.warnings = [f"the deck defines {name!r} but never refers to it" for name in self.deck.unread]
        self.inputs = digest(spec.run, spec.environment, self.deck.digests, [file_digest(path) for path in outside])
        reading = spec.model_dump(mode="json", include=_READING, exclude_defaults=True)
        self.fingerprint = digest("command", self.inputs, reading)

    def fit(self, design: Design) -> Design:
        return Design(self.deck.fit(design.values))

    def load(self) -> None:
        if any(
            output.file and format_of(output.file, output.format) == "binout" for output in self._spec.outputs.values()
        ):
            require_lasso()
        path = self._environment().get("PATH")
        for program, *_ in self._spec.run:
            # A relative path may be a file that an earlier step makes.
            if ("/" not in program or Path(program).is_absolute()) and not shutil.which(program, path=path):
                raise InputError(
                    f"{self.study.source}: solver.run: the program {program!r} is not installed or not on the PATH"
                )

    def run(self, design: Design, folder: Path, earlier: Path | None = None) -> Outcome:
        mark = self._mark(design)
        # Hours of solving need not be repeated to read the same files another way, or after a kill.
        for done in filter(None, (folder, earlier)):
            if self.can_reread(design, done):
                return self._collect(design, done)
        working = self.deck.working_folder(folder)
        try:
            shutil.rmtree(folder, ignore_errors=True)
            self.deck.write(folder, design.values)
            (working / PARAMETERS_FILE).write_text(json.dumps(self.arguments(design), indent=2))
            for number, step in enumerate(self._spec.run, start=1):
                self._step([self._argument(word, step[0], design) for word in step], working / f"step-{number}.log")
            check_logs(working)
            (folder / _FINISHED).write_text(mark)
        except OSError as error:
            raise StorageError(f"{error.filename or folder}: cannot be written: {error.strerror}") from error
        return self._collect(design, folder)

    def can_reread(self, design: Design, folder: Path) -> bool:
        if not _says(folder / _FINISHED, self._mark(design)) or _says(folder / _REJECTED, self.fingerprint):
            return False
        try:
            for file in [output.file for output in self._spec.outputs.values() if output.file] or [RESULTS_FILE]:
                find_files(self.deck.working_folder(folder), file)
        except MissingFileError:
            return False
        return True

    def tidy(self, folder: Path, *, failed: bool) -> None:
        keep = self._spec.keep
        if keep == "none" or (keep == "failed" and not failed):
            shutil.rmtree(folder, ignore_errors=True)
        elif isinstance(keep, tuple) and not failed:
            for path in list(folder.rglob("*")):
                if path.is_file() and not any(map(path.match, (*keep, _FINISHED, PARAMETERS_FILE))):
                    path.unlink()

    def _mark(self, design: Design) -> str:
        return f"{self.inputs} {json.dumps(design.values, sort_keys=True)}"

    def _environment(self) -> dict[str, str]:
        # The services' token is none of the solver's business.
        return {key: value for key, value in os.environ.items() if key != "CRASHWORTHY_TOKEN"} | self._spec.environment

    def _argument(self, word: str, program: str, design: Design) -> str:
        if word.startswith("../") and Path(word).suffix.lower() in SCRIPTS:
            return str(self.study.folder / word)
        # An argument that names an input file means the run's copy; the original lacks the design's values.
        for source, copy in self.deck.copies.items():
            for spelled in (str(source), os.path.relpath(source, self.study.folder)):
                if spelled.startswith(("/", "../")) and spelled in word:
                    pieces = re.split(rf"(?<![\w./]){re.escape(spelled)}(?![\w./])", word)
                    word = f"./{copy}" if word == program == spelled else str(copy).join(pieces)
        is_code = " " in word and _INTERPRETER.fullmatch(Path(program).name)
        slots = placeholders.find(word.encode(), "solver.run", self._integers, placeholders.Syntax(braces=not is_code))
        return filled(word.encode(), slots, design.values).decode()

    def _step(self, arguments: list[str], log: Path) -> None:
        program = Path(arguments[0]).name
        with log.open("wb") as output:
            try:
                code = subprocess.call(
                    arguments,
                    cwd=log.parent,
                    env=self._environment(),
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                )
            except OSError as error:
                raise RunError(f"{arguments[0]} cannot be started: {error.strerror}") from error
        if -code in _FROM_OUTSIDE:
            raise Interrupted(f"{program} was ended by {signal.Signals(-code).name}")
        if code:
            check_logs(log.parent)
            with log.open("rb") as output:
                output.seek(max(log.stat().st_size - 2000, 0))
                last = output.read().decode(errors="replace").strip().splitlines()[-1:]
            ending = f"crashed with signal {-code}" if code < 0 else f"exited with code {code}"
            raise RunError(": ".join([f"{program} {ending}", *(line.strip()[:300] for line in last)]))

    def _collect(self, design: Design, folder: Path) -> Outcome:
        """Results that are bad in themselves are marked, so that a retry solves again; a wrong channel is not."""
        try:
            return self._read(design, self.deck.working_folder(folder))
        except MismatchError:
            raise
        except RunError:
            with suppress(OSError):
                (folder / _REJECTED).write_text(self.fingerprint)
            raise

    def _read(self, design: Design, folder: Path) -> Outcome:
        spec = self._spec
        if spec.outputs:
            outcome = extract(folder, spec.outputs, spec.time_unit)
        else:
            outcome = outcome_of(load_json(find_files(folder, RESULTS_FILE)[0]), RESULTS_FILE)
        if end_time := spec.end_time or (self.deck.end_time(design.values) if spec.outputs else None):
            timed = outcome.curves or extract(folder, _as_curves(spec), spec.time_unit).curves
            if spec.end_time or "time" in timed:
                check_end_time(timed, end_time)
        if spec.energy_balance:
            check_energy(outcome.curves, spec.energy_balance)
        if spec.impact:
            mass, speed = (design.values[v] if isinstance(v, str) else v for v in (spec.impact.mass, spec.impact.speed))
            return dropped(outcome, mass * speed**2 / 2)
        return outcome

    def _check_placement(self, scripts: list[bytes]) -> None:
        """A parameter that reaches no file would be varied for days without effect."""
        spec, deck = self._spec, self.deck
        used = set(deck.placed)
        for name in (spec.impact.mass, spec.impact.speed) if spec.impact else ():
            if isinstance(name, str) and name not in self._integers:
                raise InputError(f"solver.impact: {name!r} is not a parameter; {suggest(name, self._integers)}")
            used.add(str(name))
        if not (deck.placed or deck.has_solver_deck):
            return
        words = [word.encode() for step in spec.run for word in step]
        readers = b"\n".join(
            text
            for text in [*scripts, *words]
            if PARAMETERS_FILE.encode() in text or (text in words and re.search(rb"\{|<<", text))
        )
        for name in self._integers:
            if name not in used and not re.search(rb"(?<!\w)" + re.escape(name.encode()) + rb"(?!\w)", readers):
                hint = (
                    f"the deck defines {listing(dict.fromkeys(deck.defined))}"
                    if deck.defined
                    else f"write <<{name}>> where its value goes"
                )
                raise InputError(f"parameters.{name}: appears in none of the solver's files; {hint}")


def _says(path: Path, text: str) -> bool:
    return path.is_file() and path.read_text() == text


def _as_curves(spec: CommandSpec) -> dict[str, Output]:
    """The histories behind outputs that are all numbers."""
    return {name: output.model_copy(update={"take": None}) for name, output in spec.outputs.items() if output.file}


def _named_scripts(spec: CommandSpec, folder: Path) -> Iterator[Path]:
    """The scripts among the arguments, which decide the results as much as a deck does."""
    for step in spec.run:
        for position, word in enumerate(step):
            path = Path(word)
            is_script = path.suffix.lower() in SCRIPTS or (not position and word.startswith("./"))
            if is_script and len(word) < 1000 and not set(word) & set("\n\0") and os.path.isfile(folder / path):
                yield path
