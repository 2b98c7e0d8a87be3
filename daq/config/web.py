"""The [web] table."""

import re
from ipaddress import ip_address
from typing import Self

from pydantic import field_validator, model_validator

from drivers.table import FilePath, Table

_LISTEN = re.compile(r"(?:\[([0-9a-f:.]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63})):(\d{1,5})", re.ASCII)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _split(listen: str) -> tuple[str, int]:
    match = _LISTEN.fullmatch(listen)
    if not match or int(match[3]) > 65_535:
        raise ValueError('should be an address and a port, such as "127.0.0.1:8080"')
    return match[1] or match[2], int(match[3])


class WebConfig(Table):
    listen: str = "127.0.0.1:8080"
    token_file: FilePath | None = None

    @field_validator("listen")
    @classmethod
    def _check_listen(cls, listen: str) -> str:
        _split(listen.lower())
        return listen.lower()

    @model_validator(mode="after")
    def _need_token_beyond_loopback(self) -> Self:
        if not is_loopback(self.host) and self.token_file is None:
            raise ValueError(
                f'listen = "{self.listen}" lets other machines in, so it needs a token: '
                "put one in a file, and name that file in token_file"
            )
        return self

    @property
    def host(self) -> str:
        return _split(self.listen)[0]

    @property
    def port(self) -> int:
        """Zero asks for any free port."""
        return _split(self.listen)[1]
