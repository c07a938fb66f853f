"""API keys are known by their digests."""

import hashlib
from typing import Protocol

from service._records import Key


def digest(secret: str) -> str:
    # A secret has 256 random bits, so a slow or salted hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class KeyStore(Protocol):
    def by_digest(self) -> dict[str, Key]: ...
