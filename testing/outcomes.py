"""All that a job has produced, to compare a troubled run with an undisturbed one."""

import io
import zipfile

import safetensors.numpy


def _content(name, data):
    """Without what may differ between equal files: the order of a header, and a zip's times."""
    if name.endswith(".zip"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        return {member: _content(member, archive.read(member)) for member in archive.namelist()}
    if name.endswith(".safetensors"):
        return {key: array.tobytes() for key, array in safetensors.numpy.load(data).items()}
    return data


def outcome(client, job_id):
    names = [artifact["name"] for artifact in client.result(job_id)["artifacts"]]
    assert names
    return {
        "files": {name: _content(name, b"".join(client.artifact(job_id, name))) for name in names},
        "table": b"".join(client.hyperparameters_csv(job_id)),
        "history": client.metrics(job_id),
        "metrics": client.result(job_id)["metrics"],
        "endings": sum(line["message"] == "Succeeded." for line in client.logs(job_id)),
    }
