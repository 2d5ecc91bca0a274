import subprocess

from support.outside import program


def make_certificate(folder):
    """A self-signed certificate for loopback and its key."""
    files = folder / "tls.crt", folder / "tls.key"
    request = [
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-subj",
        "/CN=localhost",
    ]
    names = ["-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"]
    subprocess.run(
        [program("openssl"), *request, *names, "-out", files[0], "-keyout", files[1]], check=True, capture_output=True
    )
    return files
