"""Who may ask: the token, and the refusal of other sites' pages."""

import hmac
import re

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from daq.config.web import WebConfig, is_loopback
from daq.core.errors import InputError

_TOKEN = re.compile(rb"[!-~]{16,512}")
_SIGNED_IN_S = 365 * 86_400
_HEADERS = {
    # Plotly writes its own style sheets, hence the one exception.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def read_token(config: WebConfig) -> bytes | None:
    """No error quotes what the file holds."""
    if config.token_file is None:
        return None
    where = f"web: token_file: {config.token_file}"
    try:
        with config.token_file.open("rb") as file:
            token = file.read(1024).removeprefix(b"\xef\xbb\xbf").strip()
    except OSError as error:
        raise InputError(f"{where}: cannot be read: {error.strerror}") from None
    if not _TOKEN.fullmatch(token):
        raise InputError(f"{where}: should contain 16 to 512 ASCII characters, with no spaces")
    return token


class Guard:
    def __init__(self, token: bytes | None) -> None:
        self._token = token
        # A browser sends a host's cookies to all its ports, so they never hold the token itself.
        # The name differs by token, so that one browser can watch several tanks on one host.
        self._cookie = f"oxydaq-{self._derived(b'name')[:8]}"
        self._pass = self._derived(b"pass")

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # With a token any name will do: a name that was rebound to us has no cookie to show.
        if self._token is None and not _names_this_machine(request.host):
            raise web.HTTPForbidden(text="without a token, only localhost and 127.0.0.1 are served")
        if request.path != "/" and _is_from_another_site(request):
            raise web.HTTPForbidden(text="requests from another site's page are refused")
        if request.method == hdrs.METH_POST and request.content_type != "application/json":
            # No form can send this type, and no other site's script may without asking first.
            raise web.HTTPUnsupportedMediaType(text="send Content-Type: application/json")
        holds_no_data = request.path == "/" or request.path.startswith("/static/")
        if not (holds_no_data or self.admits(request)):
            raise web.HTTPUnauthorized(
                text="the token is missing or wrong", headers={hdrs.WWW_AUTHENTICATE: "Bearer"}
            )
        return await handler(request)

    def admits(self, request: web.Request) -> bool:
        if self._token is None:
            return True
        scheme, _, token = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
        if scheme.lower() == "bearer":
            return _matches(token.strip(), self._token)
        return _matches(request.cookies.get(self._cookie, ""), self._pass.encode())

    async def sign_in(self, _: web.Request) -> web.Response:
        """Trades the token, which the middleware has just checked, for a cookie."""
        response = web.json_response({})
        response.set_cookie(
            self._cookie, self._pass, max_age=_SIGNED_IN_S, httponly=True, samesite="Strict"
        )
        return response

    def _derived(self, purpose: bytes) -> str:
        return hmac.new(self._token or b"", purpose, "sha256").hexdigest()


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _matches(offered: str, secret: bytes) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret)


def _names_this_machine(host: str) -> bool:
    return is_loopback(re.sub(r":\d+$", "", host.lower()).strip("[]"))


def _is_from_another_site(request: web.Request) -> bool:
    """Browsers say where a request is from, and no page can make them lie. curl says nothing."""
    origin = request.headers.get(hdrs.ORIGIN)
    if origin is not None and origin.partition("://")[2].lower() != request.host.lower():
        return True
    return request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
