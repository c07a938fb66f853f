"""Which rows the caller may know of, under BROS_PRIVATE_DATA. To it, the others do not exist."""

from sqlalchemy import ColumnElement, Table, and_, or_, select, union

from service._auth import confined_owner


def visible(table: Table) -> list[ColumnElement[bool]]:
    """Conditions for a query of this table.

    A job or a sweep goes with its dataset, if that has an owner, and otherwise with its own owner.
    """
    if (owner := confined_owner()) is None or "owner_name" not in table.c:
        return []
    datasets = (tables := table.metadata.tables)["bros_datasets"].alias()
    shared = select(tables["bros_shares"].c.dataset_id).filter_by(owner=owner)
    is_own = or_(table.c.owner.is_(None), table.c.owner == owner)
    if "dataset_id" not in table.c:
        return [or_(is_own, table.c.id.in_(shared))]
    allowed = union(select(datasets.c.id).filter_by(owner=owner), shared)
    is_private = select(datasets.c.id).where(
        datasets.c.id == table.c.dataset_id, datasets.c.owner.is_not(None)
    )
    return [or_(table.c.dataset_id.in_(allowed), and_(is_own, ~is_private.exists()))]
