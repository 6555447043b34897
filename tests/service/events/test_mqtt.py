"""Publishing to a real mosquitto, which goes away and comes back."""

import getpass
import json
import os
import queue
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from urllib.parse import unquote

import httpx
import pytest
from event_tools import flicker, listed
from wire import PATIENCE, metric, wait_until

from certificates import self_signed
from servers import free_port, running_server
from tonecount import InputError
from tonecount_service._history.mqtt_address import MqttAddress

paho = pytest.importorskip("paho.mqtt.client")
MOSQUITTO = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
ODD_NAME = "a/b +#%2F é"


class Broker:
    """The server comes by TLS. Subscribers have a port of their own, and lasting sessions."""

    def __init__(self, folder):
        if not MOSQUITTO:
            pytest.skip("mosquitto is not installed")
        self.certificate, key = self_signed(folder, "broker")
        self.port, self.plain_port, self._config = free_port(), free_port(), folder / "broker.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\nallow_anonymous true\n"
            f"persistence true\npersistence_location {folder}/\n"
            f"listener {self.port} 127.0.0.1\ncertfile {self.certificate}\nkeyfile {key}\n"
            f"listener {self.plain_port} 127.0.0.1\n"
        )

    @contextmanager
    def running(self):
        def listens():
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.plain_port)):
                return True

        with subprocess.Popen(
            [MOSQUITTO, "-c", self._config], stderr=subprocess.DEVNULL
        ) as process:
            try:
                wait_until(listens)
                yield
            finally:
                process.terminate()

    @contextmanager
    def subscribed(self, name):
        messages, acknowledged = queue.Queue(), queue.Queue()
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        client.on_message = lambda _client, _data, message: messages.put(message)
        client.on_subscribe = lambda *_: acknowledged.put(True)
        client.connect("127.0.0.1", self.plain_port)
        client.subscribe("#", qos=1)
        client.loop_start()
        acknowledged.get(timeout=PATIENCE)
        try:
            yield iter(lambda: messages.get(timeout=PATIENCE), None)
        finally:
            client.disconnect()
            client.loop_stop()


def mqtt_health(server):
    return httpx.get(f"{server.url}/readyz").json()["mqtt"]


def test_every_event_arrives_though_the_broker_and_the_server_go_away(tmp_path):
    broker, received = Broker(tmp_path), {}
    flags = "--history", tmp_path / "history.db", "--mqtt-ca", broker.certificate
    env = {"TONECOUNT_MQTT": f"mqtts://user:pa55word@127.0.0.1:{broker.port}"}
    hurry = "from tonecount_service._history import mqtt; mqtt._RETRY_SECONDS = 0.05, 0.05"

    def receive_all(server):
        events = listed(server)
        with broker.subscribed("console") as messages:
            while len(received) < len(events):
                if (message := next(messages)).topic != "tonecount/status":
                    event = json.loads(message.payload)
                    root, stream, kind = message.topic.split("/")
                    assert (root, kind, message.retain) == ("tonecount", event["type"], False)
                    assert unquote(stream) == event["stream"]
                    received.setdefault(event["id"], event)  # at least once
        assert [*received.values()] == events

    with running_server(*flags, env=env, prelude=hurry) as server:
        wait_until(lambda: "unreachable" in mqtt_health(server)["detail"])
        server.process.send_signal(signal.SIGSTOP)  # so that the subscriber is there first
        with broker.running():
            with broker.subscribed("console"):
                server.process.send_signal(signal.SIGCONT)
            flicker(server, ODD_NAME, 10)
            receive_all(server)
            assert mqtt_health(server) == {"ready": True, "detail": None}
        wait_until(lambda: metric(server, "tonecount_mqtt_connected") == 0)
        flicker(server, "while it is away", 450)
        with broker.running():
            receive_all(server)
        flicker(server, "before the restart", 10)
        assert "cannot publish to MQTT" in server.log()
        assert "pa55word" not in server.log()

    with broker.running(), running_server(*flags, env=env) as server:
        receive_all(server)
        assert len(received) == 12 + 452 + 12
        with broker.subscribed("latecomer") as messages:
            status = next(messages)
            assert (status.topic, status.payload, status.retain) == (
                "tonecount/status",
                b"online",
                1,
            )
            server.process.kill()
            assert next(messages).payload == b"offline"


def test_addresses():
    assert MqttAddress.parse("broker") == ("broker", 1883, False, None, None, "tonecount")
    address = MqttAddress.parse("mqtts://me:p%40ss@[::1]/site/north/")
    assert address == ("::1", 8883, True, "me", "p@ss", "site/north")
    assert address.topic(ODD_NAME, "gap") == "site/north/a%2Fb %2B%23%252F é/gap"


@pytest.mark.parametrize(
    "url",
    [
        *("http://me:secret@host", "mqtt://me:secret@", "mqtt://me:secret@host:x", "mqtt://a..b"),
        *("mqtt://me:secret@host/a/+", "mqtt://me:secret@host/#", "mqtt://me:1/secret@host"),
    ],
)
def test_a_bad_address_is_refused_without_its_password(url):
    with pytest.raises(InputError, match="--mqtt must be") as refusal:
        MqttAddress.parse(url)
    assert "secret" not in str(refusal.value)
