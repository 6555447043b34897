"""Certificates for servers on loopback."""

import shutil
import subprocess

import pytest


def self_signed(folder, name):
    """Write NAME.pem and NAME.key, and return their paths."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is needed to make a certificate")
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
        f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem", folder / f"{name}.key"
