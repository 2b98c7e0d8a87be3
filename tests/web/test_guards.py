"""Who is let in, on a real server on loopback."""

import asyncio
import logging
import socket

import pytest

from daq.config.file import parse_config
from daq.core.errors import InputError, OxydaqError
from daq.store.reader import Reader
from daq.web.auth import read_token
from daq.web.routes import MAX_BODY_BYTES
from daq.web.server import MAX_CONNECTIONS
from tests.web.support import ANY_PORT, TOKEN, client_of, running, with_token

MARK = {"command": "mark", "text": "air off"}
BEARER = {"Authorization": f"Bearer {TOKEN}"}
PRIVATE = [
    "/",
    "/api/state",
    "/healthz",
    "/metrics",
    "/page/setup",
    "/page/state",
    "/page/results",
    "/page/sessions",
    "/page/sessions/1/runs",
    "/page/sessions/1/clean-water.xlsx",
    "/page/sessions/1/history",
    "/page/sessions/1/readings.csv",
    "/page/sessions/1/clean-water.html",
]


def marks(folder):
    return [mark.text for mark in Reader(folder / "oxydaq.db").events("last", "mark")]


@pytest.mark.parametrize("listen", ["0.0.0.0:80", "[::]:80", "192.0.2.7:80", "localhost.test:80"])
def test_an_address_beyond_loopback_needs_a_token(listen):
    with pytest.raises(InputError, match=r"web: .* needs a token"):
        parse_config({"web": {"listen": listen}})
    assert parse_config({"web": {"listen": listen, "token_file": "token"}}).web.port == 80


@pytest.mark.parametrize(
    ("table", "host"),
    [
        ({}, "127.0.0.1"),
        ({"listen": "[::1]:8080"}, "::1"),
        ({"listen": "LocalHost:8080"}, "localhost"),
    ],
)
def test_loopback_needs_none(table, host):
    web = parse_config({"web": table}).web
    assert (web.host, web.port) == (host, 8080)


@pytest.mark.parametrize("listen", ["8080", ":8080", "127.0.0.1", "127.0.0.1:65536", "http://a:80"])
def test_a_malformed_address_is_refused(listen):
    with pytest.raises(InputError, match="web: listen: should be an address and a port"):
        parse_config({"web": {"listen": listen}})


@pytest.mark.parametrize("content", [None, "", "tooshort", "two words that are long", "é" * 20])
def test_a_bad_token_file_is_named_and_not_quoted(tmp_path, content):
    if content is not None:
        (tmp_path / "token").write_text(content)
    with pytest.raises(InputError, match="web: token_file: ") as refusal:
        read_token(parse_config({"web": {"token_file": str(tmp_path / "token")}}).web)
    assert not content or content not in str(refusal.value).replace(str(tmp_path), "")


async def test_nothing_is_given_or_taken_without_the_token(rig, tmp_path):
    wrong = [TOKEN[:-1], TOKEN + "x", "", "é"]
    async with client_of(rig.write_config(web=with_token(tmp_path))) as client:
        for headers in [{}, *({"Authorization": f"Bearer {token}"} for token in wrong)]:
            for path in PRIVATE:
                response = await client.get(path, headers=headers)
                assert response.status == 401 and "pilot" not in await response.text(), path
            for path in ("/page/command", "/page/sign-in"):
                assert (await client.post(path, json=MARK, headers=headers)).status == 401
        assert (await (await client.get("/api/state", headers=BEARER)).json())["tank"] == "pilot"
    assert marks(tmp_path) == []


async def test_the_token_reaches_no_cookie_log_or_database(rig, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    async with client_of(rig.write_config(web=with_token(tmp_path))) as client:
        response = await client.post("/page/sign-in", json={}, headers=BEARER)
        (cookie,) = response.cookies.values()
        assert cookie["httponly"] and cookie["samesite"] == "Strict" and TOKEN not in str(cookie)
        for value, status in ((cookie.value, 200), (cookie.value[:-1], 401)):
            headers = {"Cookie": f"{cookie.key}={value}"}
            assert (await client.get("/api/state", headers=headers)).status == status

        reader, writer = await asyncio.open_connection("127.0.0.1", response.url.port)
        writer.write(f"GET / HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
        assert b" 400 " in await reader.readline()
        writer.close()
    assert TOKEN not in caplog.text
    assert TOKEN.encode() not in (tmp_path / "oxydaq.db").read_bytes()


async def test_another_site_cannot_post(rig, tmp_path):
    async with client_of(rig.write_config(web=ANY_PORT)) as client:
        own = str((await client.get("/")).url.origin())
        for headers in (
            {"Origin": "http://other.test"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "cross-site"},
            {"Sec-Fetch-Site": "same-site"},
        ):
            assert (await client.post("/page/command", json=MARK, headers=headers)).status == 403
        as_a_form = await client.post("/page/command", data='{"command": "mark", "text": "x"}')
        assert as_a_form.status == 415
        assert (await client.post("/page/command", json=MARK, headers={"Origin": own})).ok
    assert marks(tmp_path) == ["air off"]


async def test_a_rebound_name_cannot_read(client):
    for host in ("other.test", "localhost.other.test:8080", "127.0.0.1.other.test"):
        for path in PRIVATE:
            assert (await client.get(path, headers={"Host": host})).status == 403
    for host in ("localhost:8080", "[::1]:8080", "127.0.0.1"):
        assert (await client.get("/api/state", headers={"Host": host})).ok


async def test_bad_requests_get_plain_refusals(client):
    too_long = {"command": "mark", "text": "x" * MAX_BODY_BYTES}
    assert (await client.post("/page/command", json=too_long)).status == 413
    for command, words in (
        ({"command": "open valve"}, "bad command"),
        ({"command": "end"}, "none"),
    ):
        response = await client.post("/page/command", json=command)
        assert response.status == 400 and words in await response.text()
    for query in ("from=nan", "to=1e99", "from=soon"):
        assert (await client.get(f"/page/sessions/1/history?{query}")).status == 400
    assert (await client.get("/static/..%2Fguard.py")).status == 404


async def test_the_page_may_load_only_its_own_files_and_the_large_one_is_cached(client):
    policy = (await client.get("/")).headers["Content-Security-Policy"]
    assert "default-src 'none'; script-src 'self';" in policy and "frame-ancestors 'none'" in policy
    first = await client.head("/static/plotly.min.js")
    assert "no-store" not in first.headers["Cache-Control"]
    again = await client.get(first.url.path, headers={"If-None-Match": first.headers["ETag"]})
    assert again.status == 304


async def test_idle_connections_give_way(client):
    port = (await client.get("/")).url.port
    idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(MAX_CONNECTIONS + 5)]
    assert await idle[0][0].read() == b""
    assert (await client.get("/api/state")).ok
    for _, writer in idle:
        writer.close()


async def test_a_busy_port_gets_a_plain_message(rig):
    with socket.create_server(("127.0.0.1", 0)) as other:
        listen = f"127.0.0.1:{other.getsockname()[1]}"
        with pytest.raises(OxydaqError, match=f"cannot listen on {listen}: another program"):
            async with running(rig.write_config(web={"listen": listen})):
                pass
