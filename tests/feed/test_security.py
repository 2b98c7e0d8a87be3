"""TLS, client certificates and passwords, against a mosquitto that demands them."""

import logging
import subprocess

import pytest

from daq.core.errors import InputError
from daq.feed.security import credentials
from testbed.support import Mosquitto, eventually, oxydaq, program
from tests.feed.station import Station, config_for

PASSWORD = "correct hörse battery"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def openssl(line):
        command = [program("openssl"), *line.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def certify(name, extras):
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key"
        openssl(f"req -x509 {key} -subj /CN={name} -out {name}.crt {extras}")

    for authority in ("ca", "stranger"):
        certify(authority, "-addext keyUsage=keyCertSign")
    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
    certify("broker", f"{signed} -addext subjectAltName=IP:127.0.0.1")
    certify("client", signed)
    openssl("pkey -in client.key -aes128 -passout pass:secret -out locked.key")
    command = [program("mosquitto_passwd"), "-c", "-b", folder / "passwords", "tank", PASSWORD]
    subprocess.run(command, check=True)
    (folder / "right").write_text(PASSWORD + "\r\n")
    (folder / "wrong").write_text(PASSWORD + "!")
    (folder / "empty").write_text("\n")
    (folder / "utf16").write_text(PASSWORD, encoding="utf-16")
    return folder


@pytest.fixture(scope="module")
def broker(keys):
    files = {"cafile": "ca.crt", "certfile": "broker.crt", "keyfile": "broker.key"}
    lines = [f"{key} {keys / name}" for key, name in files.items()]
    lines += ["require_certificate true", f"password_file {keys / 'passwords'}", ""]
    with Mosquitto(keys, "\n".join(lines)) as broker:
        yield broker


def settings(keys, **changes):
    table = {
        "ca_file": "ca.crt",
        "cert_file": "client.crt",
        "key_file": "client.key",
        "username": "tank",
        "password_file": "right",
    } | changes
    return {
        key: str(keys / value) if key.endswith("_file") else value
        for key, value in table.items()
        if value is not None
    }


async def test_everything_right_connects_and_leaks_nothing(tmp_path, keys, broker, caplog):
    caplog.set_level(logging.DEBUG)
    config = config_for(tmp_path, broker.port, **settings(keys))
    async with Station(config) as station:
        await station.connected()
        station.poll(*range(300))
    assert station.writer.state("feed")["readings"]["tail"][1] > 299_000  # all acknowledged
    assert "battery" not in f"{caplog.text} {config!r} {credentials(config.mqtt)!r}"
    assert not any(b"battery" in file.read_bytes() for file in tmp_path.glob("tank.db*"))


async def test_a_systemd_credential_and_the_system_store(tmp_path, keys, broker, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(keys))
    monkeypatch.setenv("SSL_CERT_FILE", str(keys / "ca.crt"))
    mqtt = settings(keys, ca_file=None, password_file=None, password_credential="right")
    async with Station(config_for(tmp_path, broker.port, **mqtt)) as station:
        await station.connected()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"password_file": "wrong"}, "refused the connection: not authorized"),
        ({"ca_file": "stranger.crt"}, "certificate is not trusted"),
        ({"ca_file": None}, "certificate is not trusted"),
        ({"host": "localhost"}, "not valid for 'localhost'"),
        ({"cert_file": None, "key_file": None}, "client certificate"),
        ({"ca_file": None, "cert_file": None, "key_file": None}, "check the port, tls"),
    ],
)
async def test_a_refusal_is_explained(tmp_path, keys, broker, caplog, changes, reason):
    async with Station(config_for(tmp_path, broker.port, **settings(keys, **changes))) as station:
        await eventually(lambda: "MQTT broker" in caplog.text)
        assert not station.feed.health().connected
        assert reason in station.feed.health().reason
    assert "battery" not in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ca_file": "absent"}, "ca_file: .*absent: cannot be read"),
        ({"ca_file": "right"}, "ca_file: .*right: has no PEM certificate"),
        ({"key_file": "."}, "key_file: .*: cannot be read"),
        ({"key_file": "broker.key"}, "not a PEM certificate and its private key"),
        ({"key_file": "locked.key"}, "locked.key: has a passphrase"),
        ({"password_file": "absent"}, "password_file: .*absent: cannot be read"),
        ({"password_file": "empty"}, "one line of UTF-8"),
        ({"password_file": "utf16"}, "one line of UTF-8"),
        ({"password_file": None, "password_credential": "mqtt"}, "LoadCredential"),
        ({"password": PASSWORD}, 'the nearest is "password_file"'),
        ({"host": "mqtt://tank:battery@broker"}, "host: should be a name or an address"),
        ({"host": "broker:1883"}, "host: should be a name or an address"),
        ({"username": None}, "a password needs a username"),
        ({"tls": False}, "need TLS"),
        ({"cert_file": None}, "key_file needs cert_file"),
        ({"prefix": "site/#"}, "prefix: should be topic levels"),
        ({"primary_host": "scada"}, 'need format = "sparkplug"'),
    ],
)
def test_a_bad_setting_is_refused_at_the_start(tmp_path, keys, monkeypatch, changes, message):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    with pytest.raises(InputError, match=message) as refusal:
        credentials(config_for(tmp_path, 8883, **settings(keys, **changes)).mqtt)
    assert "battery" not in str(refusal.value)


def test_check_from_a_shell_passes_a_config_whose_password_systemd_gives(tmp_path):
    (config := tmp_path / "c.toml").write_text(
        '[tank]\nname = "a"\nwater = "clean"\n[mqtt]\nusername = "a"\npassword_credential = "b"\n'
    )
    assert "password_credential: not checked" in oxydaq("check", "-c", config, env={}).stderr
