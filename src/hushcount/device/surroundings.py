"""All that a connection takes from the environment: a proxy, and the system's certificates."""

import ipaddress
import os
import re
import ssl
import urllib.request
from contextlib import suppress

import httpx

from .errors import FileError
from .fileio import PathLike

PORTS = {"http": 80, "https": 443, "socks5": 1080, "socks5h": 1080}


def is_loopback(host: str | None) -> bool:
    return re.fullmatch(r"localhost|::1|127(\.[0-9]{1,3}){3}", host or "") is not None


def trusting(ca_file: PathLike | None) -> ssl.SSLContext:
    """TLS that trusts these certificates, or else the system's."""
    # Not create_default_context, which writes the session's keys wherever SSLKEYLOGFILE says.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if not ca_file:
        with suppress(OSError):  # Then nothing is trusted, and a request fails as "tls".
            context.load_default_certs()
        return context
    try:
        context.load_verify_locations(os.path.expanduser(ca_file))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise FileError(f"cannot read the certificates in {ca_file}: {cause}") from None
    return context


def address(url: httpx.URL) -> tuple[str, int]:
    return url.raw_host.decode(), url.port or PORTS[url.scheme]


def proxy_for(url: httpx.URL) -> httpx.URL | None:
    """The proxy that the environment names for a server. One that makes no sense is passed over."""
    settings = urllib.request.getproxies()
    exempt = (entry.strip().lower() for entry in settings.get("no", "").split(","))
    if is_loopback(url.host) or any(_covers(entry, url) for entry in exempt if entry):
        return None
    for name in url.scheme, "all":
        text = settings.get(name, "").strip()
        with suppress(httpx.InvalidURL, ValueError):
            proxy = httpx.URL(text if "://" in text else f"http://{text}")
            named = re.fullmatch(rb"[\w.:-]+", proxy.raw_host)
            if named and proxy.scheme in PORTS and 0 < address(proxy)[1] < 65_536:
                return proxy
    return None


def _covers(entry: str, url: httpx.URL) -> bool:
    """Whether one entry of NO_PROXY names this server."""
    host, port = address(url)
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry.strip("[]"), strict=False)
    name = entry.removeprefix(f"{url.scheme}://").removesuffix(f":{port}").strip("[]").lstrip("*.")
    return entry == "*" or any(
        each == name or each.endswith(f".{name}") for each in (host, url.host)
    )
