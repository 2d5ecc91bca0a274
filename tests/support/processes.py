"""Real processes for tests, on loopback."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import psutil

BIN = Path(sys.executable).parent


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


class Service:
    def __init__(self, *arguments, program=BIN / "crashworthy", env=None, logs_stdout=False, **options):
        """A program that keeps writing to stdout needs `logs_stdout`, or it would hang once the pipe is full."""
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        command = [str(word) for word in (program, *arguments)]
        environment = os.environ | (env or {})
        stdout = self._log if logs_stdout else subprocess.PIPE
        self.process = subprocess.Popen(command, stdout=stdout, stderr=self._log, text=True, env=environment, **options)

    @cached_property
    def addresses(self):
        """Waits until a server that was started with --json is up."""
        line = self.process.stdout.readline()
        assert line, self.log
        return json.loads(line)

    @property
    def address(self):
        return next(iter(self.addresses.values()))

    @property
    def log(self):
        self._log.seek(0)
        return self._log.read()

    def result(self):
        """The JSON of a command that ends by itself."""
        out = self.process.communicate(timeout=240)[0]
        assert self.process.returncode == 0, self.log
        return json.loads(out)

    def kill(self):
        """End the process and all that it has started, at once."""
        with suppress(psutil.NoSuchProcess):
            for process in [
                psutil.Process(self.process.pid),
                *psutil.Process(self.process.pid).children(recursive=True),
            ]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.process.wait()

    def close(self):
        if self.process.poll() is None:
            self.kill()
        if self.process.stdout:
            self.process.stdout.close()
        self._log.close()
