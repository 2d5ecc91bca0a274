"""A real solver, run in a folder of its own."""

import json
import os
import re
import shlex
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from crashworthy.errors import InputError, MismatchError, RunError, StorageError, listing, suggest
from crashworthy.rpc.endpoint import TOKENS
from crashworthy.runs import Design, Outcome
from crashworthy.study import Study
from crashworthy.study.solvers import CommandSpec
from crashworthy_gateway.decks import Deck, placeholders
from crashworthy_gateway.decks.deck import check_fit, filled, rounded
from crashworthy_gateway.decks.end_times import end_times_in
from crashworthy_gateway.decks.gathering import SCRIPTS
from crashworthy_gateway.decks.options import Options
from crashworthy_gateway.decks.slots import Slot
from crashworthy_gateway.results.binout import require_lasso
from crashworthy_gateway.results.checks import reaches
from crashworthy_gateway.results.completion import UNCHECKED, Evidence
from crashworthy_gateway.results.finished import RESULTS_FILE, read_finished
from crashworthy_gateway.results.formats import format_of, require_readable
from crashworthy_gateway.results.returned import with_other_outputs
from crashworthy_gateway.results.selection import MissingFileError, find_files
from crashworthy_gateway.results.termination import RunLog, files_below, read_logs
from crashworthy_gateway.run_folders import FINISHED, REJECTED, Finish, make_room
from crashworthy_gateway.solvers.base import OtherDesignError, Solver, digest, file_digest
from crashworthy_gateway.solvers.makeup import Makeup, Selected, settings_of
from crashworthy_gateway.solvers.python import with_imports
from crashworthy_gateway.solvers.steps import run_steps

PARAMETERS_FILE = "parameters.json"
_INTERPRETER = re.compile(r"(python|pypy|node|perl|ruby|[gm]?awk|tclsh|julia|Rscript)[\d.]*")
_READING = {"outputs", "validity", "time_unit", "end_time", "success_mark", "energy_balance", "impact"}

Stamps = dict[str, list[int]]
"""The times and size of each input file of a run, by which one that the run writes anew is known."""


class CommandSolver(Solver):
    def __init__(self, study: Study, spec: CommandSpec) -> None:
        self._spec, self._steps, options = spec, spec.steps, Options.of(study.parameters)
        self._integers = {name: parameter.integer for name, parameter in study.parameters.items()}
        self._integers |= dict.fromkeys(options.settings, False)
        for name in sorted(spec.resources.keys() & self._integers.keys()):
            raise InputError(f"solver.resources: {name!r} is a parameter too; rename one of them")
        named = list(_named_scripts(spec, study.folder))
        # A script named by a relative path goes along to the run's folder, listed or not.
        local = [path for path in named if not path.is_absolute() and ".." not in path.parts]
        words = [word for step in spec.run for word in step]
        self.deck = Deck(study.folder, [*spec.files, *map(str, local)], self._integers, words, options)
        if self.deck.leftovers:
            raise InputError(self.deck.leftovers[0])
        outside = [study.folder / path for path in named if path not in local]
        outside = with_imports(outside, study.folder) if outside else []
        super().__init__(study, [*self.deck.sources, *outside])
        scripts = [*self.deck.scripts, *(path.read_bytes() for path in outside)]
        self._check_names(spec, is_complete=spec.reads_files)
        self._in_arguments = [slot for step in self._steps for word in step for slot in self._slots(word, step[0])]
        for slot in self._in_arguments:
            check_fit(slot, options, "solver.run")
        self._reaching = self._check_placement(scripts)
        for template in self.deck.templates:
            if any(bytes(template) in script for script in scripts):
                raise InputError(
                    f"solver.run: a script names {template}, which would run without the design's values; "
                    f"name the run's own copy, {self.deck.copies[template]}"
                )
        self.warnings = [f"the deck defines {name!r} but never refers to it" for name in self.deck.unread]
        self.warnings += self.deck.warnings
        self.warnings += [
            f"the choices set {name!r}, which appears in none of the solver's files"
            for name in options.settings
            if name not in {*self._reaching, *spec.needs}
        ]
        self._describe({path: file_digest(path) for path in outside})

    def _describe(self, digests: dict[Path, str]) -> None:
        spec, deck, options = self._spec, self.deck, self.options
        common = {"run": "; ".join(map(shlex.join, spec.run))}
        # A variable may hold a secret.
        common |= {f"environment.{name}": digest(value) for name, value in spec.environment.items()}
        absolute = [own for name, own in deck.digests if name == "None"]
        common |= {f"file {name}": own for name, own in [*deck.digests, *digests.items()] if name != "None"}
        common |= {"file included by an absolute path": digest(absolute)} if absolute else {}
        selected = [Selected(when, f"file {name}", own) for when, name, own in deck.selected]
        selected += settings_of(options, [name for name in options.settings if name in self._reaching])
        reading = spec.model_dump(mode="json", include=_READING, exclude_defaults=True)
        if in_formulas := [name for name in options.settings if name in spec.needs]:
            reading["settings"] = Makeup(selected=settings_of(options, in_formulas)).digests
        self.makeup = Makeup(common, selected, reading)
        self.inputs = digest(spec.run, spec.environment, deck.digests, list(digests.values()))
        self.fingerprint = digest("command", self.inputs, reading, *self.makeup.digests)

    def fit(self, design: Design) -> Design:
        self.deck.used(self.arguments(design))
        return Design(rounded(design.values, [*self.deck.slots, *self._in_arguments]))

    def check_readers(self) -> None:
        """Raises InputError if the result files could not be read here."""
        for name, output in self._spec.outputs.items():
            try:
                require_readable("" if output.format else output.file or "")
            except InputError as error:
                raise InputError(f"{self.study.source}: solver.outputs.{name}: {error}") from error
        if any(
            output.file and format_of(output.file, output.format) == "binout" for output in self._spec.outputs.values()
        ):
            require_lasso()

    def load(self) -> None:
        self.check_readers()
        path = self._environment().get("PATH")
        for program, *_ in self._steps:
            # A relative path may be a file that an earlier step makes.
            if ("/" not in program or Path(program).is_absolute()) and not shutil.which(program, path=path):
                raise InputError(
                    f"{self.study.source}: solver.run: the program {program!r} is not installed or not on the PATH"
                )

    def run(self, design: Design, folder: Path, earlier: Path | None = None) -> Outcome:
        if outcome := self.reread(design, folder, earlier):
            return outcome
        written, working = self.prepare(design, folder), self.deck.working_folder(folder)
        with _writing(folder):
            idle = run_steps(self.steps(design), working, self._environment(), lambda: self.logs(folder, written))
        return self.finish(design, folder, written, idle)

    def reread(self, design: Design, *folders: Path | None) -> Outcome | None:
        """Hours of solving need not be repeated to read the same files another way, or after a kill."""
        done = next((folder for folder in folders if folder and self.can_reread(design, folder)), None)
        return self._collect(design, done) if done else None

    def steps(self, design: Design) -> list[list[str]]:
        """The argument lists to run in the deck's working folder."""
        return [[self._argument(word, step[0], design) for word in step] for step in self._steps]

    @cached_property
    def uncopied(self) -> dict[Path, str]:
        """The SHA-256 of each script and include that a run reads where it lies, and not from a copy of its own."""
        return {path: file_digest(path) for path in self._sources if path not in self.deck.copies}

    def prepare(self, design: Design, folder: Path) -> Stamps:
        """Write the run's input files into a fresh folder."""
        with _writing(folder):
            make_room(folder, has_results=self._has_results(folder))
            self.deck.write(folder, self.arguments(design))
            given = {name: value for name, value in self.arguments(design).items() if name in self._reaching}
            parameters = json.dumps(given, indent=2)
            (self.deck.working_folder(folder) / PARAMETERS_FILE).write_text(parameters)
            return self._copies_stamped(folder)

    def logs(self, folder: Path, written: Stamps) -> list[RunLog]:
        """Those that the run has written since `prepare`. Raises RunError if one reports a failure or is unfinished."""
        return self._logs(folder, self._rewritten(folder, written))

    def finish(self, design: Design, folder: Path, written: Stamps, idle: Collection[str] = ()) -> Outcome:
        """Mark a run whose steps all ended well as finished, and read its results."""
        with _writing(folder):
            rewritten = self._rewritten(folder, written)
            Finish(self.mark(design), self._logs(folder, rewritten), rewritten).write(folder)
        return self._collect(design, folder, idle)

    def can_reread(self, design: Design, folder: Path) -> bool:
        is_rejected = (folder / REJECTED).is_file() and (folder / REJECTED).read_text() == self.fingerprint
        if is_rejected or not (finish := self._finish(design, folder)) or not self.result_files(folder):
            return False
        return finish.logs is not None or not self.deck.difference(folder, self.arguments(design))

    def working_folder_in(self, folder: Path) -> Path:
        """Where the solver ran, in a run's folder of ours or of anyone else's."""
        return working if (working := self.deck.working_folder(folder)).is_dir() else folder

    def has_result_files(self, folder: Path) -> bool:
        return bool(self.result_files(folder))

    def reading_behind(self, fingerprint: str, inputs: str) -> dict[str, Any] | None:
        return dict(self.makeup.reading) if fingerprint == digest("command", inputs, self.makeup.reading) else None

    def from_stored(self, design: Design, stored: Outcome, reading: Mapping[str, Any]) -> Outcome | None:
        """The stored curves stand in for files that were not kept, if they would be read from those as before."""
        values, now, time = self.arguments(design), self.makeup.reading, stored.curves.get("time")
        is_checked_alike = all(reading.get(key) == now.get(key) for key in _READING - {"outputs", "validity"})
        # Whether a new number may be taken of a run that stopped early depends on its logs.
        end = self._spec.end_time or self.deck.end_time(values)
        is_whole = time is None or not end or reaches(time, end, intervals=2)
        if stored.failure or self._spec.impact or not (is_checked_alike and is_whole):
            return None
        return with_other_outputs(stored, reading.get("outputs", {}), self._spec, values)

    def read_again(self, design: Design, folder: Path, stored: Outcome) -> Outcome | None:
        if not self._finish(design, folder):
            return None
        if difference := self.deck.difference(folder, self.arguments(design)):
            raise OtherDesignError(difference)
        if not self.result_files(folder):
            return None
        (folder / REJECTED).unlink(missing_ok=True)
        outcome = self._collect(design, folder)
        unseen = "its deck was not kept, so it cannot be checked that an earlier release wrote the design rightly"
        is_kept = self.deck.is_kept(folder, self.arguments(design))
        return outcome if is_kept else replace(outcome, warnings=(*outcome.warnings, unseen))

    def tidy(self, folder: Path, *, failed: bool) -> None:
        keep = self._spec.keep
        # Results that could not be read, perhaps for a slip in `outputs`, are all that there is of hours of solving.
        if failed and (folder / FINISHED).exists():
            return
        if keep == "none" or (keep == "failed" and not failed):
            shutil.rmtree(folder, ignore_errors=True)
        elif isinstance(keep, tuple) and not failed:
            for path in list(folder.rglob("*")):
                if path.is_file() and not any(map(path.match, (*keep, FINISHED, PARAMETERS_FILE))):
                    path.unlink()

    def _finish(self, design: Design, folder: Path) -> Finish | None:
        finish = Finish.read(folder)
        return finish if finish and finish.mark == self.mark(design) else None

    def result_files(self, folder: Path) -> list[Path]:
        """All that the outcome is read from, or nothing if one is missing."""
        patterns = [output.file for output in self._spec.outputs.values() if output.file] or [RESULTS_FILE]
        try:
            return [path for pattern in patterns for path in find_files(self.working_folder_in(folder), pattern)]
        except MissingFileError:
            return []

    def _has_results(self, folder: Path) -> bool:
        """Whether an attempt got as far as the solver's own end, though a later step may have failed."""
        for path in files_below(folder):
            with suppress(RunError):
                if any(log.proves for log in read_logs(folder, [path], self._spec.success_mark or "")):
                    return True
        return False

    def _rewritten(self, folder: Path, written: Stamps) -> list[str]:
        return [name for name, stamp in self._copies_stamped(folder).items() if stamp != written.get(name)]

    def _copies_stamped(self, folder: Path) -> Stamps:
        paths = {str(target): self.deck.working_folder(folder) / target for target in self.deck.copies.values()}
        stats = {name: path.stat() for name, path in paths.items() if path.is_file()}
        return {name: [stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size] for name, stat in stats.items()}

    def _own_files(self, folder: Path, rewritten: Collection[str]) -> list[Path]:
        """What the run wrote. An old log that came along with the input files says nothing about it."""
        working = self.working_folder_in(folder)
        inputs = {os.path.normpath(working / copy) for copy in self.deck.copies.values() if str(copy) not in rewritten}
        return [path for path in files_below(folder) if os.path.normpath(path) not in inputs]

    def _logs(self, folder: Path, rewritten: Collection[str]) -> list[RunLog]:
        files = self._own_files(folder, rewritten)
        return read_logs(self.working_folder_in(folder), files, self._spec.success_mark or "")

    def _environment(self) -> dict[str, str]:
        # The services' tokens are none of the solver's business.
        return {key: value for key, value in os.environ.items() if key not in TOKENS} | self._spec.variables

    def _argument(self, word: str, program: str, design: Design) -> str:
        if word.startswith("../") and Path(word).suffix.lower() in SCRIPTS:
            return str(self.study.folder / word)
        # An argument that names an input file means the run's copy; the original lacks the design's values.
        for source, copy in self.deck.copies.items():
            for spelled in (str(source), os.path.relpath(source, self.study.folder)):
                if spelled.startswith(("/", "../")) and spelled in word:
                    pieces = re.split(rf"(?<![\w./]){re.escape(spelled)}(?![\w./])", word)
                    word = f"./{copy}" if word == program == spelled else str(copy).join(pieces)
        return filled(word.encode(), self._slots(word, program), self.arguments(design)).decode()

    def _slots(self, word: str, program: str) -> list[Slot]:
        is_code = " " in word and _INTERPRETER.fullmatch(Path(program).name)
        return placeholders.find(
            word.encode(), "solver.run", self._integers, placeholders.Syntax(braces=not is_code), options=self.options
        )

    def _collect(self, design: Design, folder: Path, idle: Collection[str] = ()) -> Outcome:
        """Results that are bad in themselves are marked, so that a retry solves again; a wrong channel is not."""
        try:
            outcome = self.read_folder(design, folder)
            if not idle:
                return outcome
            left = f"{listing(sorted(set(idle)))} was left running by a step, did nothing more, and was ended"
            if any(warning.startswith(UNCHECKED) for warning in outcome.warnings):
                raise RunError(f"{left}; nothing shows that the run had finished, so let the step wait for its solver")
            return replace(outcome, warnings=(*outcome.warnings, left))
        except MismatchError:
            raise
        except RunError:
            with suppress(OSError):
                (folder / REJECTED).write_text(self.fingerprint)
            raise

    def read_folder(self, design: Design, folder: Path) -> Outcome:
        """The outcome in any run's folder, which is left as it is. Raises RunError unless the run has finished."""
        spec, working, finish = self._spec, self.working_folder_in(folder), Finish.read(folder) or Finish("")
        rewritten = finish.rewritten or []
        for name in (os.path.relpath(path, working) for path in self.result_files(folder)):
            if finish.rewritten is not None and Path(name) in self.deck.constant and name not in rewritten:
                raise RunError(f"{name} came along with `solver.files`, and the run did not write it")
        removed = [log for log in finish.logs or () if not (working / log.file).exists()]
        # A step may have made the deck itself.
        decks = self.deck.end_times(self.arguments(design)) or end_times_in(working, self._own_files(folder, rewritten))
        evidence = Evidence([*self._logs(folder, rewritten), *removed], decks, spec.end_time, spec.success_mark or "")
        energy = None
        if spec.impact:
            mass, speed = (
                self.arguments(design)[v] if isinstance(v, str) else v for v in (spec.impact.mass, spec.impact.speed)
            )
            energy = mass * speed**2 / 2
        return read_finished(
            working, spec, evidence, self.arguments(design), balance=spec.energy_balance, energy=energy
        )

    def _check_placement(self, scripts: list[bytes]) -> set[str]:
        """The names that the solver gets. A parameter that reaches no file would be varied for days without effect."""
        spec, deck, parameters = self._spec, self.deck, self.study.parameters
        used = set(deck.placed)
        for name in (spec.impact.mass, spec.impact.speed) if spec.impact else ():
            if isinstance(name, str) and (name not in self._integers or self.options.is_text(name)):
                raise InputError(f"solver.impact: {name!r} is not a parameter; {suggest(name, self._integers)}")
            used |= {name} if isinstance(name, str) else set()
        if not (deck.placed or deck.has_solver_deck):
            return set(self._integers)
        words = [word.encode() for step in spec.run for word in step]
        readers = b"\n".join(
            text
            for text in [*scripts, *words]
            if PARAMETERS_FILE.encode() in text or (text in words and re.search(rb"\{|<<", text))
        )
        used |= {name for name in self._integers if re.search(rb"(?<!\w)%b(?!\w)" % re.escape(name.encode()), readers)}
        effective = {self.options.owners.get(name, name) for name in (*used, *spec.needs)}
        for name in (name for name in parameters if name not in effective):
            hint = (
                f"the deck defines {listing(dict.fromkeys(deck.defined))}"
                if deck.defined
                else f"write <<{name}>> where its value goes"
            )
            raise InputError(f"parameters.{name}: appears in none of the solver's files; {hint}")
        return {*parameters, *used}


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"{error.filename or folder}: cannot be written: {error.strerror}") from error


def _named_scripts(spec: CommandSpec, folder: Path) -> Iterator[Path]:
    """The scripts among the arguments, which decide the results as much as a deck does."""
    for step in spec.run:
        for position, word in enumerate(step):
            path = Path(word)
            is_script = path.suffix.lower() in SCRIPTS or (not position and word.startswith("./"))
            if is_script and len(word) < 1000 and not set(word) & set("\n\0") and os.path.isfile(folder / path):
                yield path
