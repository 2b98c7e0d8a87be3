"""The [mqtt] table."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.table import FilePath, Seconds, Table, given_in


def _check_host(host: str) -> str:
    # The value is not quoted back: a URL pasted here may hold a password.
    is_name = re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", host, re.ASCII)
    is_ipv6 = re.fullmatch(r"[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*(%\w+)?", host, re.ASCII)
    if not (is_name or is_ipv6):
        raise ValueError('should be a name or an address alone, with no "mqtt://", user or port')
    return host


def _check_level(level: str) -> str:
    if not level.isprintable() or re.search(r"^$|^\$|[/+#]", level):
        raise ValueError('should be printable text with no "/", "+", "#" or leading "$"')
    return level


def _check_levels(prefix: str) -> str:
    try:
        return "/".join(map(_check_level, prefix.split("/")))
    except ValueError:
        raise ValueError('should be topic levels with no wildcard, as in "north/oxydaq"') from None


Level = Annotated[str, Field(max_length=200), AfterValidator(_check_level)]


class MqttConfig(Table):
    host: Annotated[str, Field(max_length=253), AfterValidator(_check_host)] = "127.0.0.1"
    given_port: int | None = Field(None, alias="port", ge=1, le=65535)
    format: Literal["json", "sparkplug"] = "json"
    prefix: Annotated[str, Field(max_length=200), AfterValidator(_check_levels)] = "oxydaq"
    client_id: Level | None = None
    commands: bool = False

    timeout_s: Seconds = Field(10.0, alias="timeout", ge=1, le=600)
    backlog_per_s: Annotated[float, given_in("1/s")] = Field(1000.0, alias="backlog_rate", ge=1)
    given_overlap_s: Seconds | None = Field(None, alias="overlap", ge=0, le=600)

    given_tls: bool | None = Field(None, alias="tls")
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    username: str | None = Field(None, min_length=1, max_length=1000)
    password_file: FilePath | None = None
    password_credential: Level | None = None

    group: Level = "oxydaq"
    primary_host: Level | None = None

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.given_tls is False and self.uses_tls:
            raise ValueError("ca_file and cert_file need TLS, but tls is false")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password_file and self.password_credential:
            raise ValueError("give password_file or password_credential, not both")
        if (self.password_file or self.password_credential) and not self.username:
            raise ValueError("a password needs a username")
        if self.format != "sparkplug" and self.model_fields_set & {"group", "primary_host"}:
            raise ValueError('group and primary_host need format = "sparkplug"')
        return self

    @property
    def uses_tls(self) -> bool:
        return bool(self.given_tls or self.ca_file or self.cert_file)

    @property
    def port(self) -> int:
        return self.given_port or (8883 if self.uses_tls else 1883)

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def overlap_s(self) -> float:
        """A broker notices a dead primary host only when that host's keep-alive runs out."""
        if self.given_overlap_s is not None:
            return self.given_overlap_s
        return 90.0 if self.primary_host else 2.0
