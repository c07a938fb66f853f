"""API keys, their roles, what they own and what they have done."""

from datetime import datetime
from enum import StrEnum

from bros_core.internal import Record


class Role(StrEnum):
    READ = "read"
    SUBMIT = "submit"
    ADMIN = "admin"
    MEMBER = "member"
    METRICS = "metrics"


class Key(Record):
    id: str
    name: str
    role: Role
    created_at: datetime
    revoked_at: datetime | None
    owner: str
    """Of what it creates: its own id, or that of the first key that it replaces."""


class Caller(Record):
    """The first three are null on a server that has no keys."""

    name: str | None = None
    role: Role | None = None
    owner: str | None = None
    private_data: bool = False
    """The key sees only what is its own, shared with it, or nobody's."""


class AuditRecord(Record):
    time: datetime
    action: str
    """Such as cancel_job, delete_dataset or revoke_key."""
    target: str
    key_id: str | None
    key_name: str | None
    """With no `key_id`, what acted in a key's place, or null on a server that has no keys."""
    detail: str


class Share(Record):
    """Another owner's access to a dataset."""

    owner: str
    owner_name: str
    review: bool
    """It may also decide on the rows."""


class Owned(Record):
    owner: str | None = None
    """Null for what was made with no key, or before there were owners."""
    owner_name: str | None = None
