"""Whose request this is, and what each role may do. Transports set the caller for the store."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum

from service._errors import ForbiddenError
from service._records import Key, Role


class Permission(StrEnum):
    """What a route or a call asks of a key."""

    NOTHING = "nothing"
    SCRAPE = "scrape"
    READ = "read"
    CHANGE = "change"
    DELETE = "delete"
    AUDIT = "audit"


_ROLES = {
    Permission.NOTHING: tuple(Role),
    Permission.SCRAPE: (Role.METRICS, Role.READ, Role.MEMBER, Role.SUBMIT, Role.ADMIN),
    Permission.READ: (Role.READ, Role.MEMBER, Role.SUBMIT, Role.ADMIN),
    Permission.CHANGE: (Role.MEMBER, Role.SUBMIT, Role.ADMIN),
    Permission.DELETE: (Role.MEMBER, Role.ADMIN),
    Permission.AUDIT: (Role.ADMIN,),
}

CALLER: ContextVar[Key | str | None] = ContextVar("caller", default=None)
"""A key, the name of what acts without one, or None on a server that has no keys."""
PRIVATE_DATA: ContextVar[bool] = ContextVar("private_data", default=False)
"""Whether the server that took the request has BROS_PRIVATE_DATA set."""


@contextmanager
def acting_as(name: str) -> Iterator[None]:
    token = CALLER.set(name)
    try:
        yield
    finally:
        CALLER.reset(token)


def caller_key() -> Key | None:
    return key if isinstance(key := CALLER.get(), Key) else None


def caller_name() -> str | None:
    return caller.name if isinstance(caller := CALLER.get(), Key) else caller


def confined_owner() -> str | None:
    """The caller's owner, if it sees only what is its own, shared with it, or nobody's."""
    key = caller_key()
    return key.owner if key and PRIVATE_DATA.get() and key.role != Role.ADMIN else None


def _changes_only_own(key: Key) -> bool:
    return key.role == Role.MEMBER or confined_owner() is not None


def require_role(key: Key, permission: Permission, *, private_data: bool) -> None:
    # The series name jobs and their sources.
    is_secret = private_data and permission == Permission.SCRAPE
    if key.role not in (roles := (Role.METRICS, Role.ADMIN) if is_secret else _ROLES[permission]):
        *others, last = roles
        needed = f"{', '.join(others)} or {last}" if others else last
        raise ForbiddenError(f"This needs a key with the role {needed}, and yours is {key.role}.")


def ownership() -> dict[str, str | None]:
    """The columns of a row that the caller creates."""
    key = caller_key()
    return {"owner": key.owner if key else None, "owner_name": key.name if key else None}


def may_change(owner: str | None) -> bool:
    if not (key := caller_key()) or owner == key.owner:
        return True
    return key.role != Role.MEMBER if owner is None else not _changes_only_own(key)


def require_owner(what: str, owner: str | None, owner_name: str | None) -> None:
    if not may_change(owner):
        whose = f"belongs to {owner_name}" if owner else "has no owner"
        raise ForbiddenError(f"{what} {whose}. Your key changes only its own. Ask an admin.")


def own_idempotency_key(name: str | None) -> str | None:
    """Members may choose the same one. Keys that may change anyone's jobs share theirs."""
    if name is None or not (key := caller_key()) or not _changes_only_own(key):
        return name
    # The tab keeps it apart from any that a request can give.
    return f"{key.owner}\t{hashlib.sha256(name.encode()).hexdigest()}"
