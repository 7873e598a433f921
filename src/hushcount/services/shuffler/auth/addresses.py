"""Which network address a request came from, and counting addresses without keeping them."""

import hashlib
import re
import secrets
import struct
from array import array
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from hushcount.services.config import ShufflerConfig

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network

CELLS = 2**21
"""At four bytes each, one set of counts takes 8 MiB however many addresses come."""
_WITH_PORT = re.compile(r"\[(.+)\](?::[0-9]+)?|([0-9.]+):[0-9]+")
_MAX_HOPS = 32
_FULLEST = 2**32 - 1


class Sender(NamedTuple):
    """Where a request came from. It is never stored."""

    address: Address | None
    is_relay: bool = False
    proxied: bool = False
    """Whether a trusted proxy handed it over."""
    named: bool = False
    """Whether that proxy said from where."""
    ignored: str = ""
    """The part of X-Forwarded-For that no trusted proxy wrote."""


class Hops:
    """What may stand between a client and the shuffler: a relay, then the operator's proxies."""

    def __init__(self, config: ShufflerConfig) -> None:
        self.proxies = _networks(config, "trusted_proxies", "proxies", "can be any address")
        self.relays = _networks(config, "relays", "relays", "can use up a window's uploads")

    def sender(self, peer: str, forwarded: Sequence[str]) -> Sender:
        """The nearest hop that is no proxy of ours. A client writes whatever is to the left of it.

        If a proxy names no address, the request counts as that proxy's own. Nothing that a relay
        says is believed, even if it is among the proxies too.
        """
        address, named = parse_address(peer), False
        proxied = self._is_believed(address)
        hops = ",".join(forwarded).rsplit(",", _MAX_HOPS)
        while hops and self._is_believed(address) and (hop := parse_address(hops[-1])):
            address, named = hop, True
            hops.pop()
        return Sender(address, is_among(address, self.relays), proxied, named, ",".join(hops))

    def _is_believed(self, address: Address | None) -> bool:
        return is_among(address, self.proxies) and not is_among(address, self.relays)


def _networks(config: ShufflerConfig, setting: str, what: str, danger: str) -> list[Network]:
    try:
        networks = [_unmapped(ip_network(text, strict=False)) for text in getattr(config, setting)]
    except ValueError:
        raise config.needs(
            f'{setting} to addresses or networks, like ["127.0.0.1", "10.0.0.0/8"]'
        ) from None
    if not all(network.prefixlen for network in networks):
        raise config.needs(f"{setting} to the {what} alone, or any client {danger}")
    return networks


def parse_address(text: str) -> Address | None:
    if with_port := _WITH_PORT.fullmatch(text := text.strip()):
        text = with_port[1] or with_port[2]
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return (isinstance(address, IPv6Address) and address.ipv4_mapped) or address


def is_among(address: Address | None, networks: Sequence[Network]) -> bool:
    return address is not None and any(address in network for network in networks)


class AddressCounts:
    """A count-min sketch, under a key that only memory holds.

    It has one size and evicts nothing, so a crowd can make a count too high but never too low.
    """

    def __init__(self) -> None:
        self._key, self._cells = secrets.token_bytes(32), array("I", [0]) * CELLS

    def count(self, holder: bytes) -> int:
        return min(self._cells[place] for place in self._places(holder))

    def add(self, holder: bytes, more: int = 1) -> None:
        places = self._places(holder)
        count = min(min(self._cells[place] for place in places) + more, _FULLEST)
        for place in places:
            self._cells[place] = max(self._cells[place], count)

    def _places(self, holder: bytes) -> list[int]:
        digest = hashlib.blake2b(holder, key=self._key, digest_size=16).digest()
        return [number % len(self._cells) for number in struct.unpack("<4I", digest)]


def holder(address: Address | None, prefix: int = 64) -> bytes:
    """What counts as one: an IPv4 address, with the 6to4 network that it owns, or IPv6's prefix."""
    if isinstance(address, IPv6Address):
        address = address.sixtofour or address
    return address.packed[: prefix // 8] if address else b""


def _unmapped(network: Network) -> Network:
    if isinstance(network, IPv6Network) and (mapped := network.network_address.ipv4_mapped):
        return IPv4Network((mapped, network.prefixlen - 96))
    return network
