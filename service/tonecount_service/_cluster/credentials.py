"""Credential and certificate files, checked and turned into nats-py's connection options."""

import re
import ssl
from pathlib import Path
from typing import Any

from nats.aio.client import RawCredentials

from tonecount import InputError
from tonecount.internal.text import require
from tonecount_service._cluster.settings import BrokerSettings

_JWT = re.compile(r"eyJ[\w-]+\.[\w-]+\.[\w-]+", re.ASCII)
_USER_SEED = re.compile(r"\bSU[A-Z2-7]{56}\b")


def connect_options(settings: BrokerSettings) -> dict[str, Any]:
    """Reads the files anew, so that renewed ones are used from the next connection on."""
    options: dict[str, Any] = {"servers": settings.addresses, **settings.login}
    if settings.nats_creds:
        # Rewritten in the plainest form: nats-py spins for ever on a file that lacks a marker,
        # and keeps the carriage returns of one saved on Windows.
        jwt = _find(_JWT, "user JWT", settings.nats_creds, "--nats-creds")
        seed = _seed(settings.nats_creds, "--nats-creds")
        options["user_credentials"] = RawCredentials(
            f"-----BEGIN NATS USER JWT-----\n{jwt}\n-----BEGIN USER NKEY SEED-----\n{seed}\n"
        )
    if settings.nats_nkey:
        options["nkeys_seed_str"] = _seed(settings.nats_nkey, "--nats-nkey")
    if settings.nats_ca or settings.nats_cert:
        options["tls"] = _tls_context(settings)
    return options


def _find(pattern: re.Pattern[str], what: str, path: str, flag: str) -> str:
    try:
        found = pattern.search(Path(path).read_text("ascii", "replace"))
    except OSError as error:
        raise InputError(f"{flag}: cannot read {path}: {error.strerror}") from None
    if not found:
        raise InputError(f"{flag}: {path} holds no {what}")
    return found[0]


def _seed(path: str, flag: str) -> str:
    require("nkeys", extra="nats", purpose=flag)
    return _find(_USER_SEED, "user NKey seed (SU...)", path, flag)


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.nats_ca)
    except OSError as error:
        raise InputError(f"--nats-ca: cannot use {settings.nats_ca}: {error.strerror}") from None
    if settings.nats_cert:
        try:
            # With no password, OpenSSL would wait at a prompt if the key is encrypted.
            context.load_cert_chain(settings.nats_cert, settings.nats_key, password="")
        except OSError as error:
            raise InputError(
                f"--nats-cert: cannot use {settings.nats_cert} with the unencrypted PEM key in "
                f"{settings.nats_key or 'it'}: {error.strerror}"
            ) from None
    return context
