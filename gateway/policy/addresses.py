"""Which address a request really comes from."""

import ipaddress
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address

Address = IPv4Address | IPv6Address
MAX_HOPS = 16


def parse_address(text: str) -> Address | None:
    """Read an address as proxies write it, which may be with a port."""
    text = text.strip()
    if text.startswith("["):
        text = text[1:].partition("]")[0]
    elif text.count(":") == 1:
        text = text.partition(":")[0]
    try:
        address = ipaddress.ip_address(text.partition("%")[0])
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


class Networks:
    def __init__(self, networks: Iterable[str]) -> None:
        self._networks = tuple(ipaddress.ip_network(network) for network in networks)

    def __contains__(self, address: Address | None) -> bool:
        return address is not None and any(address in network for network in self._networks)

    def __bool__(self) -> bool:
        return bool(self._networks)

    def __str__(self) -> str:
        return ", ".join(map(str, self._networks))


def is_proxy(peer: str | None, trusted: Networks) -> bool:
    """A peer without an address came through our Unix socket, which file permissions guard."""
    return not peer or parse_address(peer) in trusted


def client_address(peer: str | None, forwarded_for: str, trusted: Networks) -> Address | None:
    """Follow `X-Forwarded-For` from the right for as long as a trusted proxy vouches for it.

    Returns None where a trusted proxy names something that is no address.
    """
    address = parse_address(peer) if peer else None
    if forwarded_for and is_proxy(peer, trusted):
        for hop in reversed(forwarded_for.rsplit(",", MAX_HOPS)):
            address = parse_address(hop)
            if address not in trusted:
                break
    return address


def limit_group(address: Address | None) -> str:
    """What the login limit counts by. One IPv6 customer holds a whole /64."""
    if isinstance(address, IPv6Address):
        return str(ipaddress.ip_network((address, 64), strict=False))
    return str(address or "unknown")
