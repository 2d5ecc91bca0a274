"""The one place where errors become status codes, and status codes errors again."""

import grpc
from grpc import StatusCode

from crashworthy import errors

# A subclass stands before its base.
_CODES: list[tuple[type[errors.CrashworthyError], StatusCode, int]] = [
    (errors.InputError, StatusCode.INVALID_ARGUMENT, 400),
    (errors.NotFoundError, StatusCode.NOT_FOUND, 404),
    (errors.RefusedError, StatusCode.FAILED_PRECONDITION, 409),
    (errors.DeadlineError, StatusCode.DEADLINE_EXCEEDED, 504),
    (errors.UnavailableError, StatusCode.UNAVAILABLE, 503),
    (errors.OverloadedError, StatusCode.RESOURCE_EXHAUSTED, 429),
    (errors.AccessError, StatusCode.UNAUTHENTICATED, 401),
    (errors.StorageError, StatusCode.DATA_LOSS, 500),
    (errors.CancelledError, StatusCode.CANCELLED, 499),
    (errors.RunError, StatusCode.ABORTED, 502),
    (errors.CrashworthyError, StatusCode.INTERNAL, 500),
]
_MAX_MESSAGE = 2000  # a status travels in a header, whose size is limited


def status_of(error: Exception) -> tuple[StatusCode, str]:
    """The code, and a message that is fit for the caller: never the text of an unforeseen exception."""
    for kind, code, _ in _CODES:
        if isinstance(error, kind):
            return code, str(error)[:_MAX_MESSAGE]
    return StatusCode.INTERNAL, "internal error; the server's log has the cause"


def http_status_of(error: Exception) -> int:
    return next((status for kind, _, status in _CODES if isinstance(error, kind)), 500)


def error_of(number: int, message: str) -> errors.CrashworthyError:
    """The error for a numeric gRPC status."""
    return next((kind for kind, code, _ in _CODES if code.value[0] == number), errors.CrashworthyError)(message)


def translated(error: grpc.RpcError, address: str) -> errors.CrashworthyError:
    code, details = error.code(), error.details() or ""
    if "Failed parsing HTTP/2" in details:
        return errors.UnavailableError(f"{address} does not speak gRPC; is it the port of the HTTP front?")
    if code == StatusCode.UNAVAILABLE and "failed to connect" in details.lower():
        details = (
            f"cannot reach {address}; is the service running, and does it use TLS? ({details.rpartition(': ')[2]})"
        )
    elif code == StatusCode.UNAVAILABLE and "socket closed" in details.lower():
        details = f"{address} closed the connection; if it uses TLS, set CRASHWORTHY_TLS_CA"
    elif code == StatusCode.DEADLINE_EXCEEDED:
        details = f"{address} did not answer in time"
    elif code == StatusCode.UNIMPLEMENTED:
        details = f"{address} does not offer this call; is it the right service?"
    return error_of(code.value[0], details)
