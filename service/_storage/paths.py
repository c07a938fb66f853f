"""Where things are in the storage. Each attempt has its own places, so a superseded worker
cannot touch the winner's files.
"""

from service._records import StoredCheckpoint

PROBES = "probes"


def dataset(dataset_id: str) -> str:
    return f"datasets/{dataset_id}"


def original(dataset_id: str) -> str:
    """The folder that has the training file, as it was uploaded."""
    return f"originals/{dataset_id}"


def of_dataset(dataset_id: str) -> list[str]:
    return [dataset(dataset_id), original(dataset_id)]


def artifacts(job_id: str, attempt: int) -> str:
    return f"artifacts/{job_id}/{attempt}"


def checkpoints(job_id: str) -> str:
    return f"checkpoints/{job_id}"


def checkpoint(job_id: str, stored: StoredCheckpoint) -> str:
    return f"{checkpoints(job_id)}/{stored.attempt}-{stored.file_name}"


def unreported(job_id: str, attempt: int) -> str:
    """What a worker could not write to the database. It is there only during an outage."""
    return f"{checkpoints(job_id)}/{attempt}-unreported.json"


def probe(worker_id: str) -> str:
    """There for a moment, so that a server can tell whether a worker shares its storage."""
    return f"{PROBES}/{worker_id}"


def staging_name(job_id: str, attempt: int) -> str:
    return f"{job_id}-{attempt}"


def of_job(job_id: str, attempts: int) -> list[str]:
    """All that a job may have left."""
    staged = [f"staging/{staging_name(job_id, attempts)}"] if attempts else []
    return [f"artifacts/{job_id}", checkpoints(job_id), *staged]
