"""Credentials and TLS against a real broker, and settings that cannot work."""

import asyncio
import base64
import json
import random
import sys

import nkeys
import pytest

from tests.certificates import self_signed
from tests.cluster.captures import Capture
from tests.cluster.rig import TIMEOUT, NatsServer, Worker, open_stream, problem, wait_until
from tests.servers import free_port, running_server
from tonecount_cli.main import main
from tonecount_service._cluster.backend import NatsBackend
from tonecount_service._cluster.settings import BrokerSettings

pytestmark = pytest.mark.cluster


class Key:
    def __init__(self, prefix, number):
        self.seed = nkeys.encode_seed(random.Random(number).randbytes(32), prefix).decode()
        self._pair = nkeys.from_seed(bytearray(self.seed.encode()))
        self.public = self._pair.public_key.decode()

    def issue(self, subject, kind, **claims):
        """A JWT about `subject`, signed by this key."""

        def encode(data):
            return base64.urlsafe_b64encode(data).rstrip(b"=")

        header = {"typ": "JWT", "alg": "ed25519-nkey"}
        body = {"iss": self.public, "sub": subject.public, "name": kind, "iat": 1}
        body["nats"] = {"type": kind, "version": 2, **claims}
        signed = b".".join(encode(json.dumps(part).encode()) for part in (header, body))
        return (signed + b"." + encode(self._pair.sign(signed))).decode()


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """Self-signed pairs: NAME.pem and NAME.key."""
    folder = tmp_path_factory.mktemp("certificates")
    for name in ("broker", "client"):
        self_signed(folder, name)
    return folder


def tls_config(folder, verify, first="false"):
    pair = f'cert_file: "{folder}/broker.pem", key_file: "{folder}/broker.key"'
    rules = f"verify: {verify}, handshake_first: {first}, timeout: 30"
    return f'tls {{ {pair}, ca_file: "{folder}/client.pem", {rules} }}\n'


@pytest.mark.parametrize(
    ("config", "login"),
    [('user: ann, password: "p@ss,/"', "ann:p%40ss%2C%2F"), ("token: s3cret", "s3cret")],
)
def test_a_password_or_token_in_the_url(tmp_path, config, login):
    with NatsServer(tmp_path, f"authorization {{ {config}, timeout: 30 }}") as broker:
        assert problem(broker.url.replace("//", f"//{login}@")) is None
        refusal = problem(broker.url.replace("//", f"//{login}x@"))
        assert refusal.startswith(f"fatal: {broker.url}: the broker refused the credentials")
        assert problem(broker.url) == refusal


def test_an_nkey(tmp_path):
    user, stranger = Key(nkeys.PREFIX_BYTE_USER, 1), Key(nkeys.PREFIX_BYTE_USER, 2)
    seed = tmp_path / "user.nk"
    with NatsServer(tmp_path, f"authorization {{ users: [{{nkey: {user.public}}}] }}") as broker:
        seed.write_text(f"{user.seed}\n")
        assert problem(broker.url, nats_nkey=seed) is None
        seed.write_text(stranger.seed)
        assert "refused the credentials" in problem(broker.url, nats_nkey=seed)


def test_tls_checks_the_broker_and_never_falls_back_to_plain_text(tmp_path, certificates):
    authority = certificates / "broker.pem"
    with NatsServer(tmp_path, tls_config(certificates, "false")) as broker:
        assert problem(broker.url, nats_ca=authority) is None
        assert "certificate is not trusted" in problem(broker.url)
    with NatsServer(tmp_path, tls_config(certificates, "true")) as broker:
        assert "--nats-cert" in problem(broker.url, nats_ca=authority)
    with NatsServer(tmp_path) as broker:
        assert "offers none" in problem(broker.url, nats_ca=authority)
        assert "offers none" in problem(broker.url.replace("nats://", "tls://"))


def test_a_broker_that_starts_with_tls_is_checked_too(tmp_path, certificates):
    with NatsServer(tmp_path, tls_config(certificates, "true", first="true")) as broker:
        assert "certificate is not trusted" in problem(broker.url)
        assert "--nats-cert" in problem(broker.url, nats_ca=certificates / "broker.pem")


def test_a_broker_may_change_whether_it_starts_with_tls(tmp_path, certificates):
    with NatsServer(tmp_path, tls_config(certificates, "false", first="true")) as broker:
        flags = "--nats", broker.url, "--nats-ca", certificates / "broker.pem"
        with Worker(tmp_path, *flags) as worker:
            worker.connected()
            broker.restart(tls_config(certificates, "false"))
            wait_until(lambda: worker.log().count("broker connected") == 2)
            broker.restart("")
            wait_until(lambda: "offers none" in worker.log())


@pytest.mark.parametrize("first", ["false", "true"], ids=["greeting first", "TLS first"])
def test_a_stream_through_mutual_tls_and_a_creds_file(tmp_path, certificates, first):
    operator, user = Key(nkeys.PREFIX_BYTE_OPERATOR, 1), Key(nkeys.PREFIX_BYTE_USER, 2)
    system, account = Key(nkeys.PREFIX_BYTE_ACCOUNT, 3), Key(nkeys.PREFIX_BYTE_ACCOUNT, 4)
    unlimited = dict.fromkeys(["subs", "data", "payload"], -1)
    limits = unlimited | dict.fromkeys(["conn", "mem_storage", "streams", "consumer"], -1)
    config = f"""
        operator: "{operator.issue(operator, "operator")}"
        system_account: {system.public}
        resolver: MEMORY
        resolver_preload {{
            {system.public}: "{operator.issue(system, "account")}"
            {account.public}: "{operator.issue(account, "account", limits=limits)}"
        }}
    """
    # The least that the manual says a user needs.
    rights = unlimited | {
        "pub": {"allow": ["array-7.>", "$JS.API.>", "$JS.ACK.>"]},
        "sub": {"allow": ["array-7.workers", "_INBOX.>"]},
    }
    creds = tmp_path / "user.creds"
    creds.write_text(
        f"-----BEGIN NATS USER JWT-----\n{account.issue(user, 'user', **rights)}\n"
        f"------END NATS USER JWT------\n\n-----BEGIN USER NKEY SEED-----\n{user.seed}\n"
        "------END USER NKEY SEED------\n",
        newline="\r\n",
    )
    capture = Capture.of(20)
    with NatsServer(tmp_path, config + tls_config(certificates, "true", first)) as broker:
        flags = [
            *("--nats", f"tls://127.0.0.1:{broker.port}", "--nats-creds", creds),
            *("--nats-ca", certificates / "broker.pem", "--nats-namespace", "array-7"),
            *(
                "--nats-cert",
                certificates / "client.pem",
                "--nats-key",
                certificates / "client.key",
            ),
        ]
        with (
            Worker(tmp_path, *flags) as worker,
            running_server(*flags) as server,
            open_stream(server, **capture.settings) as stream,
        ):
            stream.send(capture.data)
            stream.read_until("done")
            assert user.seed not in server.log() + worker.log()
            assert server.stop() == 0
    assert stream.results == capture.expected()


def test_a_missing_permission_is_named(tmp_path):
    user = '{user: ann, password: x, permissions: {subscribe: "_INBOX.>"}}'

    async def status(url):
        backend = NatsBackend(BrokerSettings(nats=(url.replace("//", "//ann:x@"),)))
        await backend.start()
        async with asyncio.timeout(TIMEOUT):
            while "lacks a permission" not in (seen := backend.status()).detail:
                await asyncio.sleep(0.01)
        await backend.close()
        return seen

    with NatsServer(tmp_path, f"authorization {{ users: [{user}] }}") as broker:
        seen = asyncio.run(status(broker.url))
    assert not seen.ready
    assert "tonecount.workers" in seen.detail


def test_a_broker_that_may_yet_come_is_named_but_not_fatal(tmp_path):
    absent = f"nats://127.0.0.1:{free_port()}"
    assert problem(absent) == "the broker is unreachable: connection refused"
    with NatsServer(tmp_path, "jetstream: disabled") as broker:
        assert problem(broker.url).endswith("is nats-server running with --jetstream?")
    with NatsServer(tmp_path) as broker:
        assert problem(absent, broker.url) is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "a worker needs a broker"),
        ("--nats http://ann:s3cret@127.0.0.1", "--nats must be nats://HOST:PORT"),
        ("--nats nats://ann:s3cret/x@127.0.0.1", "percent-encoded"),
        ("--nats nats://127.0.0.1:99999", "--nats must be"),
        ("--nats a:s3cret@127.0.0.1:1,b:s3cret@127.0.0.1:2", "must not differ"),
        ("--nats-creds FILE", "--nats-creds needs --nats"),
        ("--nats URL --nats-namespace a.b", "--nats-namespace must be"),
        ("--nats URL --nats-creds FILE", "holds no user JWT"),
        ("--nats URL --nats-nkey FILE", "holds no user NKey seed"),
        ("--nats URL --nats-creds FILE.missing", "cannot read"),
        ("--nats URL --nats-creds FILE --nats-nkey FILE", "not both"),
        ("--nats URL --nats-ca FILE", "--nats-ca: cannot use"),
        ("--nats URL --nats-cert FILE", "--nats-cert: cannot use"),
        ("--nats URL --nats-key FILE", "--nats-key needs --nats-cert"),
        ("--nats URL --threads 0", "--threads must be"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(flags, cause, tmp_path, capsys):
    (path := tmp_path / "file").write_text("s3cret")
    flags = flags.replace("URL", f"nats://127.0.0.1:{free_port()}")
    assert main(["worker", *(flag.replace("FILE", str(path)) for flag in flags.split())]) == 2
    message = capsys.readouterr().err
    assert cause in message
    assert "s3cret" not in message


@pytest.mark.parametrize("command", ["serve", "worker"])
def test_without_the_extra_the_message_says_how_to_install_it(command, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "nats", None)
    assert main([command, "--nats", f"nats://127.0.0.1:{free_port()}"]) == 2
    assert 'pip install "nats-py[nkeys]>=' in capsys.readouterr().err
