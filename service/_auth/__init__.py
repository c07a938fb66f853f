"""Who may do what, and how often: API keys, roles, ownership and rate limits."""

from service._auth.access import Access
from service._auth.callers import Permission, acting_as, caller_key, caller_name
from service._auth.callers import (
    confined_owner,
    may_change,
    own_idempotency_key,
    ownership,
    require_owner,
)
from service._auth.keys import digest
from service._auth.loopback import is_loopback
