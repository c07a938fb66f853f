"""Which web pages may call a server that has no keys.

The Host keeps out a site whose name was made to resolve to this server, and the Origin keeps out
one that sends requests across sites.
"""

import re

from starlette.datastructures import Headers

from service._auth import is_loopback

_HOST = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:]+))(?::\d+)?")
_ADVICE = "Behind a proxy, set BROS_PUBLIC_URL to the address at which people open the page"


def host_refusal(headers: Headers, public_url: str | None) -> str | None:
    host = headers.get("host", "")
    name = _name(host)
    if is_loopback(name) or (public_url and name == _name(public_url.split("/")[2])):
        return None
    advice = f"{_ADVICE}, and have the proxy pass on the Host."
    return f"The Host {host[:100]!r} is refused. Use localhost or a loopback address. {advice}"


def origin_refusal(headers: Headers, scheme: str, public_url: str | None) -> str | None:
    host, origin = headers.get("host", ""), headers.get("origin")
    allowed = [f"{scheme}://{host.lower()}"] if is_loopback(_name(host)) else []
    if public_url:
        allowed.append(_origin(public_url))
    if origin is None or origin.lower() in allowed:
        return None
    return (
        f"The Origin {origin[:100]!r} is refused. Other sites may not call this service. {_ADVICE}."
    )


def _name(host: str) -> str:
    parts = _HOST.fullmatch(host.lower())
    return (parts["ipv6"] or parts["name"]) if parts else ""


def _origin(url: str) -> str:
    """As a browser writes it, which is without the scheme's usual port."""
    scheme, _, host, *_ = url.lower().split("/")
    return f"{scheme}//{host.removesuffix(':443' if scheme == 'https:' else ':80')}"
