"""All that a connection takes from the environment: a proxy, and the system's certificates."""

import os
import re
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

from ..errors import FileError
from ..fileio import PathLike
from ..lazy import loading

if TYPE_CHECKING:
    import ssl

    import httpx

PORTS = {"http": 80, "https": 443, "socks5": 1080, "socks5h": 1080}


def is_loopback(host: str | None) -> bool:
    return host in ("localhost", "::1") or bool(host and host.startswith("127.") and is_ipv4(host))


def is_ipv4(host: str) -> bool:
    """Whether this is four bytes, spelt plainly. Anything else would go to a name server."""
    parts = host.split(".")
    numbers = all(len(x) <= 3 and x.isascii() and x.isdigit() for x in parts)
    return numbers and len(parts) == 4 and all(x == str(min(int(x), 255)) for x in parts)


def trusting(ca_file: PathLike | None, pem: str | None = None) -> "ssl.SSLContext":
    """TLS that trusts these certificates, or else those the environment names, or the system's.

    `pem` is the file's text, if that has been read already.
    """
    import ssl

    named = ca_file or os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR")
    # Where the system's store is OpenSSL's bundle, truststore would parse it for each connection.
    bundled = sys.platform not in ("darwin", "win32") and ssl.get_default_verify_paths().cafile
    if not (named or bundled):
        with loading("truststore"):
            import truststore

        return truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # Not create_default_context, which writes the session's keys wherever SSLKEYLOGFILE says.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if not ca_file:
        context.set_default_verify_paths()
        return context
    try:
        context.load_verify_locations(None if pem else os.path.expanduser(ca_file), cadata=pem)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise FileError(f"cannot read the certificates in {ca_file}: {cause}") from None
    return context


def address(url: "httpx.URL") -> tuple[str, int]:
    return url.raw_host.decode(), url.port or PORTS[url.scheme]


def proxy_for(url: "httpx.URL") -> "httpx.URL | None":
    """The environment's or the system's proxy for a server. A senseless one is passed over.

    Plain HTTP has none: it is allowed for a private network, and a proxy would read its tokens.
    """
    import urllib.request

    import httpx

    if url.scheme == "http" or is_loopback(url.host):
        return None
    settings, (host, port) = urllib.request.getproxies(), address(url)
    with_port = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    for name in "https", "all":
        text = settings.get(name, "").strip()
        with suppress(httpx.InvalidURL, ValueError):
            proxy = httpx.URL(text if "://" in text else f"http://{text}")
            named = re.fullmatch(rb"[\w.:-]+", proxy.raw_host)
            if named and proxy.scheme in PORTS and 0 < address(proxy)[1] < 65_536:
                # NO_PROXY may name a port, but macOS's patterns match only a host without one.
                exempt = any(map(urllib.request.proxy_bypass, (host, with_port)))
                return None if exempt else proxy
    return None
