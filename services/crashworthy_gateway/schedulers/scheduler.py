"""Call a batch scheduler's commands, or a site's own in their place. No shell is involved."""

import logging
import os
import re
import subprocess
import threading
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from crashworthy.errors import InputError, RefusedError, UnavailableError
from crashworthy.rpc.endpoint import TOKENS
from crashworthy.study.execution import Execution
from crashworthy_gateway.schedulers.directives import job_class
from crashworthy_gateway.schedulers.listings import Listed, read_plain, status_command

_COMMAND_SECONDS = 300
_SUBMITTED = re.compile(r"(?im)(?:Submitted batch job |Your job |Job <)([0-9]+)|^ *([0-9]+)(?:[.;]\S*)?\s*$")
_NO_JOBS = re.compile(r"No (unfinished )?job found")
_PASSING = re.compile(
    r"(?i)unable to (contact|send)|(cannot|can't|could not) connect|connection (refused|reset|closed)|timed out"
    r"|not responding|is down|temporarily|try again|zero bytes|commlib error|communication failure|in standby mode"
    r"|MaxSubmitJob|would exceed .*limit|pending job threshold|jobs are allowed per"
)
_WITHHELD = re.compile("|".join([*TOKENS, "SQUEUE_", "SBATCH_JOB_NAME", "LSB_BJOBS_FORMAT"]))
"""Variables that a job is not to inherit, or that would hide it from the listing."""

log = logging.getLogger("crashworthy")


@dataclass(frozen=True)
class Listing:
    """The user's jobs by id, as the scheduler had them after the moment `asked` on the monotonic clock."""

    asked: float
    jobs: dict[str, Listed]

    def find(self, job_id: str, name: str) -> Listed | None:
        """The job that is surely this one. A scheduler that has lost its state gives out old ids again."""
        if (job := self.jobs.get(job_id)) and _may_be_cut_from(job.name, name):
            return job
        return next((job for job in self.jobs.values() if name in job.name), None)

    def may_hold(self, job_id: str, name: str) -> bool:
        """Whether the job may still be in the queue, if only under a name that the site has given it."""
        job = self.find(job_id, name) or self.jobs.get(job_id)
        return job is not None and not job.is_over


class Scheduler:
    """All threads share one listing, so the status command is called once in `execution.poll` seconds."""

    def __init__(self, execution: Execution, folder: Path) -> None:
        self.name = execution.submit or execution.queue or ""
        self.silent_since: float | None = None
        """When the status command began to fail, on the monotonic clock."""
        self.complaint = ""
        self._poll, self._own, self._folder = execution.poll, execution.commands, folder
        self._listing = Listing(-float("inf"), {})
        self._next_poll = 0.0
        self._polling, self._submitting = threading.Lock(), threading.Lock()

    def submit(self, script: Path) -> str:
        """The job's id, or nothing if the command did not print one.

        Raises:
            RefusedError: The scheduler rejects the job.
            UnavailableError: It takes no job just now, or did not say whether it took this one.
        """
        by_stdin = self.name == "lsf" and not self._own.submit  # only so does bsub read the directives
        command = [*self._command("submit"), *([] if by_stdin else [str(script)])]
        with self._submitting:
            code, printed, words = _call(command, script.parent, script.read_bytes() if by_stdin else b"")
        if code:
            raise (UnavailableError if code < 0 or will_pass(words) else RefusedError)(words)
        found = _SUBMITTED.findall(printed)
        return "".join(found[-1]) if found else ""

    def cancel(self, job_ids: Collection[str]) -> str:
        """Returns the scheduler's complaint, if any. A job that has just ended is a common cause."""
        code, _, words = _call([*self._command("cancel"), *job_ids], self._folder) if job_ids else (0, "", "")
        return words if code else ""

    def list_jobs(self) -> Listing:
        """Ask now. Raises UnavailableError if there is no answer."""
        command, read = (self._command("status"), read_plain) if self._own.status else status_command(self.name)
        asked = time.monotonic()
        code, printed, words = _call(command, self._folder)
        if code and not _NO_JOBS.search(words):
            raise UnavailableError(words)
        try:
            return Listing(asked, {job.id: job for job in read(printed)})
        except ValueError as error:
            raise UnavailableError(f"{command[0]}: {error}") from error

    def latest(self) -> Listing:
        """The last listing that was got, after asking again if it is time to."""
        if self._polling.acquire(blocking=False):
            try:
                if time.monotonic() >= self._next_poll:
                    self._ask()
            finally:
                self._polling.release()
        return self._listing

    def explain(self, job: Listed) -> str:
        """Why a job could not be started. Grid Engine alone leaves that out of its listing."""
        if self.name != "sge" or self._own.status:
            return job.words
        reason = re.search(r"error reason.*?\]: (.*)", _call(["qstat", "-j", job.id], self._folder)[1])
        return f"{job.words} ({reason[1]})" if reason else job.words

    def _ask(self) -> None:
        try:
            self._listing = self.list_jobs()
        except UnavailableError as error:
            self.complaint = str(error)
            if self.silent_since is None:
                self.silent_since = time.monotonic()
                log.warning("%s does not answer, and is waited for: %s", self.name, error)
        else:
            if self.silent_since is not None:
                log.warning("%s answers again", self.name)
            self.silent_since = None
        self._next_poll = time.monotonic() + self._poll

    def _command(self, purpose: str) -> list[str]:
        if not (own := getattr(self._own, purpose)):
            return [getattr(job_class(self.name), f"{purpose}_command")]
        return [str(self._folder / word) if word.startswith(("./", "../")) else word for word in own]


def _may_be_cut_from(shown: str, name: str) -> bool:
    """Listings cut names short, or show none. What is left must reach into the random part, after the hyphen."""
    start = shown.rstrip("*")
    return name.startswith(start) and (not start or "-" in start)


def will_pass(complaint: str) -> bool:
    """Whether a scheduler says that it is out of reach, or that the user has as many jobs as the site allows."""
    return bool(_PASSING.search(complaint))


def _call(command: Sequence[str], folder: Path, stdin: bytes = b"") -> tuple[int, str, str]:
    """The exit code, the standard output, and all that was printed as one line for a message."""
    environment = {key: value for key, value in os.environ.items() if not _WITHHELD.match(key)}
    program = Path(command[0]).name
    try:
        # In a session of its own, so that Ctrl-C does not cut a submission short.
        done = subprocess.run(
            command, input=stdin, capture_output=True, cwd=folder, env=environment, timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )  # fmt: skip
    except subprocess.TimeoutExpired:
        return -1, "", f"{program} did not answer in {_COMMAND_SECONDS} s"
    except BlockingIOError as error:  # a login node's limit on processes
        return -1, "", f"{program} cannot be started: {error.strerror}"
    except OSError as error:
        raise InputError(
            f"execution: {command[0]!r} cannot be started: {error.strerror}; "
            "run this on a host that can submit jobs, or name the site's own `commands`"
        ) from error
    printed, complaint = (text.decode(errors="replace") for text in (done.stdout, done.stderr))
    words = " ".join(f"{complaint[:2000]} {printed[:2000]}".split())[:1000]
    return done.returncode, printed, words or f"{program} exited with code {done.returncode}"
