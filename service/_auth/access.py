"""Who may do what, and how often. Both transports ask here before they read a request's body."""

from service import _errors
from service._access_log import note_key
from service._auth.callers import CALLER, PRIVATE_DATA, Permission, require_role
from service._auth.keys import KeyStore, digest
from service._auth.rate_limits import RateLimiter
from service._cache import CachedValue, SharedCall
from service._records import Key

_KEYS_SECONDS = 1
_DATABASE_SECONDS = 1.5
_BURST_SECONDS = 10
_KEYED_RATE = 100
_BAD_KEY_RATE, _BAD_KEY_BURST = 1, 100


class Access:
    """Without keys, all who reach loopback are admins. Once a key has been made, all need one."""

    def __init__(
        self,
        keys: KeyStore,
        *,
        loopback: bool,
        rate: float | None = None,
        private_data: bool = False,
    ) -> None:
        self._private_data = private_data
        self._keys = CachedValue(keys.by_digest, _KEYS_SECONDS)
        self._refresh = SharedCall(self._keys.refresh)
        self._loopback, self._limits_keyless = loopback, rate is not None
        self._requests = RateLimiter(rate := rate or _KEYED_RATE, rate * _BURST_SECONDS)
        self._bad_keys = RateLimiter(_BAD_KEY_RATE, _BAD_KEY_BURST)
        known = self._keys.get().values()
        if not loopback and all(key.revoked_at for key in known):
            raise _errors.ConfigurationError(
                "Refusing to serve beyond loopback without an API key. Make one with "
                "`bros keys create NAME --role admin`, or use --host 127.0.0.1."
            )

    async def is_keyless(self) -> bool:
        return self._loopback and not await self._known()

    async def admit(self, authorization: str | None, permission: Permission, address: str) -> None:
        """Check a request, count it towards its key's rate, and make that key the caller."""
        PRIVATE_DATA.set(self._private_data)
        CALLER.set(key := await self.check(authorization, permission, address))
        if (key or self._limits_keyless) and not self._requests.try_acquire(key.id if key else ""):
            rate = f"{self._requests.rate:g} requests a second (BROS_MAX_REQUESTS_PER_SECOND)"
            raise _errors.LimitError(f"More than {rate}. Slow down.")

    async def check(
        self, authorization: str | None, permission: Permission, address: str = ""
    ) -> Key | None:
        known = await self._known()
        if self._loopback and not known:
            return None
        scheme, _, secret = (authorization or "").partition(" ")
        if scheme.lower() != "bearer" or not secret.strip():
            raise _errors.UnauthenticatedError(
                "This server needs an API key. Send `Authorization: Bearer KEY`, or set "
                "BROS_API_KEY for the `bros` command."
            )
        key = known.get(hashed := digest(secret.strip()))
        if key is None and self._bad_keys.tokens(address) >= 1:
            # It may have been made within the last second.
            key = (await self._known(within=0.05)).get(hashed)
        # A good key is never held up by bad ones, since a proxy gives all one address.
        if key is None or key.revoked_at:
            refusal = "The API key is unknown or revoked."
            if self._bad_keys.try_acquire(address):
                raise _errors.UnauthenticatedError(refusal)
            raise _errors.LimitError(f"{refusal} Too many bad keys have come from this address.")
        note_key(key.name)
        require_role(key, permission, private_data=self._private_data)
        return key

    async def _known(self, within: float = _KEYS_SECONDS) -> dict[str, Key]:
        if (known := self._keys.peek(within)) is not None:
            return known
        try:
            return await self._refresh.result(_DATABASE_SECONDS)
        except (_errors.UnavailableError, TimeoutError):
            # No key can be revoked during the outage, and Prometheus should hear of it.
            return self._keys.peek() or {}
