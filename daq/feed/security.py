"""Certificates and the password, read once at the start. No error quotes what a file holds."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from daq.config.mqtt import MqttConfig
from daq.core.errors import InputError

CREDENTIALS_VARIABLE = "CREDENTIALS_DIRECTORY"  # which systemd sets
MAX_PASSWORD_BYTES = 65_535  # the most that MQTT can carry


@dataclass(frozen=True)
class Credentials:
    tls: ssl.SSLContext | None
    password: str | None = field(repr=False)


def credentials(mqtt: MqttConfig) -> Credentials:
    return Credentials(_tls_context(mqtt) if mqtt.uses_tls else None, _password(mqtt))


def _tls_context(mqtt: MqttConfig) -> ssl.SSLContext:
    """Always verifies the broker's chain and its name."""
    for key in ("ca_file", "cert_file", "key_file"):
        if path := getattr(mqtt, key):
            _read(key, path)  # OpenSSL's own errors do not say which file is at fault
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    except ssl.SSLError:
        raise InputError(f"mqtt: ca_file: {mqtt.ca_file}: has no PEM certificate") from None
    if mqtt.cert_file:
        key_file = mqtt.key_file or mqtt.cert_file

        def refuse_passphrase() -> NoReturn:
            raise InputError(f"mqtt: key_file: {key_file}: has a passphrase; give a key without")

        try:
            context.load_cert_chain(mqtt.cert_file, key_file, refuse_passphrase)
        except ssl.SSLError:
            raise InputError(
                f"mqtt: cert_file and key_file: {mqtt.cert_file} and {key_file} "
                "are not a PEM certificate and its private key"
            ) from None
    return context


def _password(mqtt: MqttConfig) -> str | None:
    key, path = "password_file", mqtt.password_file
    if mqtt.password_credential:
        if not (folder := os.environ.get(CREDENTIALS_VARIABLE)):
            raise InputError(
                "mqtt: password_credential: systemd passed no credentials; "
                "the unit needs a LoadCredential= line, or else use password_file"
            )
        key, path = "password_credential", Path(folder, mqtt.password_credential)
    if path is None:
        return None
    raw = _read(key, path)
    try:
        password = raw.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        password = ""
    if not password or "\n" in password or "\0" in password or len(raw) > MAX_PASSWORD_BYTES:
        raise InputError(f"mqtt: {key}: {path}: should contain the password as one line of UTF-8")
    return password


def _read(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_PASSWORD_BYTES + 1)
    except OSError as error:
        raise InputError(f"mqtt: {key}: {path}: cannot be read: {error.strerror}") from None
