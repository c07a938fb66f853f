"""All that a job has produced, to compare a troubled run with an undisturbed one."""

import safetensors.numpy


def outcome(client, job_id):
    model = safetensors.numpy.load(b"".join(client.artifact(job_id, "model.safetensors")))
    return {
        "model": {name: array.tobytes() for name, array in model.items()},
        "table": b"".join(client.hyperparameters_csv(job_id)),
        "history": client.metrics(job_id),
        "metrics": client.result(job_id)["metrics"],
        "endings": sum(line["message"] == "Succeeded." for line in client.logs(job_id)),
    }
