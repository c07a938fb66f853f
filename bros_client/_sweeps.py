"""A sweep on a server, as the Python client offers it."""

from typing import TYPE_CHECKING, Self

from bros_client._handles import Job, _Handle, as_frame
from bros_client._transport import ClientError, Json
from bros_client._waiting import await_sweep

if TYPE_CHECKING:
    from pandas import DataFrame


class Sweep(_Handle):
    """A sweep on the server."""

    def status(self) -> Json:
        """The sweep as it is now."""
        return self._api.sweep(self.id)

    def wait(self, *, progress: bool = True, timeout: float | None = None) -> Self:
        """Return once the sweep ends with a trial that succeeded, or raise `ClientError`.

        Args:
            progress: Show progress.
            timeout: Seconds until a `TimeoutError`, which leaves it running.
        """
        sweep = await_sweep(self._api, self.id, shown=progress, timeout=timeout)
        require_winner(sweep, self._api.trials(self.id))
        return self

    def trials(self) -> "DataFrame":
        """Best first, with a column for each parameter."""
        trials = self._api.trials(self.id)
        return as_frame([{"number": t["number"], **t.pop("parameters"), **t} for t in trials])

    def best(self) -> Job:
        """The job with the lowest validation loss so far."""
        trials = self._api.trials(self.id)
        require_winner({"id": self.id, "state": "running"}, trials)
        return Job(self._api, {"id": trials[0]["job_id"]})

    def cancel(self) -> None:
        """Stop it and its running jobs."""
        self._api.cancel_sweep(self.id)

    def delete(self) -> None:
        """Delete it, and keep its jobs."""
        self._api.delete_sweep(self.id)


def require_winner(sweep: Json, trials: list[Json]) -> None:
    if sweep["state"] in ("cancelled", "failed"):
        raise ClientError(f"Sweep {sweep['id']} ended as {sweep['state']}. {sweep['error'] or ''}")
    if not trials or trials[0]["state"] != "succeeded":
        cause = next((trial["error"] for trial in trials if trial["error"]), "")
        raise ClientError(f"No trial of sweep {sweep['id']} has succeeded. {cause}")
