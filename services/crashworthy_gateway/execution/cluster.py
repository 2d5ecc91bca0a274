"""Make runs on Dask. Its workers need this package, and the study's folder and the home under the same paths."""

import logging
import os
import socket
from concurrent.futures import CancelledError
from functools import cache
from typing import Any

from crashworthy.environment import home
from crashworthy.errors import InputError, RefusedError, UnavailableError
from crashworthy.study.execution import Execution
from crashworthy_gateway.execution.job import Job
from crashworthy_gateway.execution.local import MAX_INTERRUPTIONS, LocalExecutor

_CONNECT_SECONDS = 20
_TLS_FILES = {"tls_ca_file": "CA", "tls_client_cert": "CERT", "tls_client_key": "KEY"}


@cache
def _executor() -> LocalExecutor:
    return LocalExecutor()


def _execute(job: Job) -> None:
    """Runs in a Dask worker, which owns the solver's process just as a gateway would."""
    if not os.path.isdir(job.home):  # noqa: PTH112
        raise RefusedError(f"the Dask worker on {socket.gethostname()} cannot see {job.home}; use a shared file system")
    _executor().execute(job)


class DaskExecutor:
    def __init__(self, execution: Execution, workers: int) -> None:
        try:
            import dask_jobqueue
            from distributed import Client, Security
        except ImportError as error:
            raise InputError("running on a cluster needs Dask: pip install 'crashworthy[cluster]'") from error
        self._cluster: Any = None
        try:
            if execution.queue:
                self._cluster = getattr(dask_jobqueue, f"{execution.queue.upper()}Cluster")(**_job_options(execution))
                self._cluster.adapt(minimum_jobs=0, maximum_jobs=workers, wait_count=30)
            files: dict[str, Any] = {key: os.environ.get(f"CRASHWORTHY_TLS_{name}") for key, name in _TLS_FILES.items()}
            security = (
                Security(require_encryption=True, **files) if (execution.scheduler or "").startswith("tls://") else None
            )
            self._client = Client(
                self._cluster or execution.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False, security=security
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"execution: {error}") from error
        except (OSError, RuntimeError) as error:
            raise UnavailableError(
                f"Dask cannot be reached at {execution.scheduler or execution.queue}: {error}"
            ) from error

    def execute(self, job: Job) -> None:
        from distributed import KilledWorker

        for _ in range(MAX_INTERRUPTIONS + 1):
            try:
                # Dask itself moves a job to another worker when one dies.
                return self._client.submit(_execute, job, pure=False).result()
            except KilledWorker:
                continue
            except (CancelledError, OSError, RuntimeError) as error:
                raise RefusedError(
                    f"the Dask scheduler was lost during run {job.id}; run the same command again"
                ) from error
        raise RefusedError(f"Dask workers keep dying during run {job.id}; are their time and memory limits too low?")

    def close(self) -> None:
        self._client.close()
        if self._cluster:
            self._cluster.close()


def _job_options(execution: Execution) -> dict[str, Any]:
    """One run a batch job, whatever its cores. The scheduler takes only its own workers, over TLS."""
    options: dict[str, Any] = dict(execution.options)
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | options.get("scheduler_options", {})
    if "interface" not in options and "interface" not in scheduler:
        # With no host, Dask would probe a public address to find its own.
        scheduler.setdefault("host", socket.gethostname())
    defaults: dict[str, Any] = {"processes": 1, "security": True, "silence_logs": logging.ERROR}
    folder = home() / "cluster"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    defaults |= {"shared_temp_directory": str(folder), "log_directory": str(folder)}
    extra = [*options.get("worker_extra_args", []), "--nthreads", "1", "--no-dashboard"]
    return defaults | options | {"scheduler_options": scheduler, "worker_extra_args": extra}
