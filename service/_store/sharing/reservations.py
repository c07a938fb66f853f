"""Keeping reviewers apart: a row that one has been given is not given to another for a while."""

from collections.abc import Sequence

from sqlalchemy import delete, insert, select, update

from service._store.database import Repository, fetch_one, now
from service._store.schema import datasets, decisions, reservations
from service._store.sharing.shares import may_review

_SECONDS = 600


class Reservations(Repository):
    def of_others(self, dataset_id: str, holder: str) -> set[int]:
        query = select(reservations.c.position).filter_by(dataset_id=dataset_id)
        query = query.where(reservations.c.holder != holder, reservations.c.expires_at > now())
        with self._database.read() as connection:
            return set(connection.scalars(query))

    def take(self, dataset_id: str, holder: str, positions: Sequence[int], most: int) -> list[int]:
        """The first of these rows that nobody else has. It renews all of the holder's."""
        here = reservations.c.dataset_id == dataset_id
        with self._database.write() as connection:
            locked = select(datasets).with_for_update()
            if not may_review(connection, fetch_one(connection, locked, datasets, dataset_id)):
                return list(positions[:most])
            connection.execute(delete(reservations).where(here, reservations.c.expires_at <= now()))
            own = update(reservations).where(here, reservations.c.holder == holder)
            connection.execute(own.values(expires_at=now(_SECONDS)))
            held = {
                r.position: r.holder for r in connection.execute(select(reservations).where(here))
            }
            decided = select(decisions.c.position).filter_by(dataset_id=dataset_id, until=0)
            held |= dict.fromkeys(
                connection.scalars(decided.where(decisions.c.position.in_(positions)))
            )
            taken = [each for each in positions if held.get(each, holder) == holder][:most]
            if new := [{"position": each} for each in taken if each not in held]:
                shared = {"dataset_id": dataset_id, "holder": holder, "expires_at": now(_SECONDS)}
                connection.execute(insert(reservations).values(shared), new)
        return taken
