"""Without API keys, the service talks to this machine only."""

from ipaddress import ip_address


def is_loopback(host: str) -> bool:
    """Judge by the name alone. What another name resolves to is up to whoever owns it."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
