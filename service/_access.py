"""Who may do what, and how often. Both transports ask here before they read a request's body."""

import time

from anyio import to_thread

from service import _errors
from service._recent import Recent
from service._records import Key, Role
from service._store import Keys, digest

_KEYS_SECONDS = 1
_BURST_SECONDS = 10
_KEYED_RATE = 100


class Access:
    """Without keys, all who reach loopback are admins. Once a key has been made, all need one."""

    def __init__(self, keys: Keys, *, loopback: bool, rate: float | None = None) -> None:
        self._keys = Recent(keys.by_digest, _KEYS_SECONDS)
        self._loopback, self._rate = loopback, rate
        self._allowances: dict[str, tuple[float, float]] = {}
        known = self._keys.get().values()
        if not loopback and all(key.revoked_at for key in known):
            raise _errors.ConfigurationError(
                "Refusing to serve beyond loopback without an API key. Make one with "
                "`bros keys create NAME --role admin`, or use --host 127.0.0.1."
            )

    async def is_keyless(self) -> bool:
        return self._loopback and not await self._known()

    async def admit(self, authorization: str | None, needed: Role) -> None:
        """Check a request, and count it towards its key's rate."""
        key = await self.check(authorization, needed)
        if rate := self._rate or (key and _KEYED_RATE):
            self._spend(key.id if key else "", rate)

    async def check(self, authorization: str | None, needed: Role) -> Key | None:
        if await self.is_keyless():
            return None
        scheme, _, secret = (authorization or "").partition(" ")
        if scheme.lower() != "bearer" or not secret.strip():
            raise _errors.UnauthenticatedError(
                "This server needs an API key. Send `Authorization: Bearer KEY`, or set "
                "BROS_API_KEY for the `bros` command."
            )
        hashed = digest(secret.strip())
        # One that is not known may have been made within the last second.
        key = (await self._known()).get(hashed) or (await self._known(within=0.05)).get(hashed)
        if key is None or key.revoked_at:
            raise _errors.UnauthenticatedError("The API key is unknown or revoked.")
        if list(Role).index(key.role) < list(Role).index(needed):
            raise _errors.ForbiddenError(
                f"This needs a key with the role {needed}, and yours is {key.role}."
            )
        return key

    async def _known(self, within: float = _KEYS_SECONDS) -> dict[str, Key]:
        if (known := self._keys.peek(within)) is not None:
            return known
        try:
            return await to_thread.run_sync(self._keys.refresh)
        except _errors.UnavailableError:
            # No key can be revoked during the outage, and Prometheus should hear of it.
            return self._keys.peek() or {}

    def _spend(self, caller: str, rate: float) -> None:
        """A token bucket. It runs on the event loop, so it needs no lock."""
        current, most = time.monotonic(), max(1, rate * _BURST_SECONDS)
        left, then = self._allowances.get(caller, (most, current))
        left = min(most, left + (current - then) * rate)
        if left < 1:
            raise _errors.LimitError(
                f"More than {rate:g} requests a second (BROS_MAX_REQUESTS_PER_SECOND). Slow down."
            )
        self._allowances[caller] = left - 1, current
