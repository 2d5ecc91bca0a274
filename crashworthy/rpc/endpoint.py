"""Where a server listens, and who may call it."""

import hmac
import ipaddress
import socket
import ssl
import sys
from dataclasses import dataclass, field
from pathlib import Path

from crashworthy.errors import AccessError, InputError, UnavailableError

LOOPBACK = "127.0.0.1"
INFERENCE_PORT, GATEWAY_PORT, TRAINER_PORT = 50051, 50052, 50053
MAX_MESSAGE = 64 * 2**20
TOKEN, SOLVER_TOKEN = TOKENS = "CRASHWORTHY_TOKEN", "CRASHWORTHY_SOLVER_TOKEN"
"""The variables with the platform's token, and with the one that may only ask a trainer for solver runs."""
QUOTA_RUNS, QUOTA_HOURS = 10, 24.0
"""What the holders of that token may spend by default: with runs of a few hours, about one worker's time."""


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


@dataclass(frozen=True)
class Token:
    """A secret that callers send, and the environment variable in which their clients look for it."""

    secret: str = field(repr=False)
    variable: str = TOKEN

    def __post_init__(self) -> None:
        if not (self.secret and self.secret.isascii() and self.secret.isprintable()):
            raise InputError(f"the token must be printable ASCII, and not empty ({self.variable})")

    def admit(self, authorization: str | bytes | None) -> None:
        """Refuse a caller whose Authorization header is not this token."""
        given = authorization.encode(errors="replace") if isinstance(authorization, str) else authorization or b""
        if not hmac.compare_digest(given, f"Bearer {self.secret}".encode()):
            raise AccessError(f"the token is missing or wrong; set {self.variable}")


@dataclass(frozen=True)
class Endpoint:
    """Beyond loopback, a server needs TLS and a token, or mutual TLS, unless it is told to be `insecure`."""

    host: str = LOOPBACK
    port: int = 0
    token: str | None = field(default=None, repr=False)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    client_ca: Path | None = None
    insecure: bool = False
    metrics_port: int | None = None
    health_port: int | None = None
    """For probes that cannot do TLS, such as Kubernetes': it serves the health service and nothing else."""

    def __post_init__(self) -> None:
        if (self.tls_cert is None) != (self.tls_key is None) or (self.client_ca and not self.tls_cert):
            raise InputError("TLS needs both --tls-cert and --tls-key")
        if not (is_loopback(self.host) or self.insecure or (self.tls_cert and (self.token or self.client_ca))):
            raise InputError(
                f"{self.host} can be reached from other machines: give --tls-cert and --tls-key with a token "
                "(CRASHWORTHY_TOKEN) or --client-ca, or else say --insecure"
            )
        if self.token is not None:
            Token(self.token)
        self.tls_context()

    def address(self, port: int | None = None) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.port if port is None else port}"

    def admit(self, authorization: str | bytes | None) -> None:
        """Refuse a caller whose Authorization header is not this server's token."""
        if self.token:
            Token(self.token).admit(authorization)

    def tls_context(self) -> ssl.SSLContext | None:
        if self.tls_cert is None:
            return None
        try:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.client_ca)
            context.load_cert_chain(self.tls_cert, self.tls_key, password="")
        except OSError as error:
            files = ", ".join(str(file) for file in (self.tls_cert, self.tls_key, self.client_ca) if file)
            raise InputError(f"{files}: cannot be used for TLS: {error.strerror or error}") from error
        context.verify_mode = ssl.CERT_REQUIRED if self.client_ca else ssl.CERT_NONE
        return context

    def bind(self, port: int, *, shared: bool = False) -> socket.socket:
        """A socket on this host. A `shared` port can be bound again by this server's workers."""
        # asyncio turns off Nagle's delay only for a socket that names its protocol.
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        bound = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        if sys.platform != "win32":  # there it would let us bind a port on which another server is listening
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT if shared else socket.SO_REUSEADDR, 1)
        try:
            bound.bind((self.host, port))
        except (OSError, OverflowError) as error:
            bound.close()
            cause = getattr(error, "strerror", None) or error
            raise UnavailableError(f"cannot listen on {self.address(port)}: {cause}; choose another port") from error
        return bound
