"""The soak's kinds of job."""

from bros_client._transport import Json
from testing import pretrained, samples
from testing.deployment import Deployment

ROWS = 200


def kinds_of_job(deployment: Deployment) -> dict[str, Json]:
    """Uploads their data. `reviewed` is on the same dataset as `ensemble`."""
    client, folder = deployment.client, deployment.folder
    (table := folder / "train.csv").write_bytes(samples.flowers(ROWS))
    (trusted := folder / "trusted.csv").write_bytes(samples.flowers(60, seed=1))
    flowers = client.upload(table, trusted, label_column="species", id_column="name")
    lines = [f"{row['prompt']},{row['completion']}" for row in pretrained.rows(60, "right")]
    (texts := folder / "texts.csv").write_text("\n".join(["text,label", *lines]))
    pool = [*pretrained.rows(10, "right"), *pretrained.rows(10, "sum")]
    rows = (
        pretrained.write_rows(folder / "pool.jsonl", pool),
        pretrained.write_rows(folder / "target.jsonl", pretrained.rows(12, "right", 1)),
    )
    noisy = {"id": flowers["id"], "label_noise": 0.3}
    ensemble = flowers["suggested_spec"] | {"steps": 20, "blend": {"trees": 5}}
    return {
        **{
            f"plain {seed}": samples.spec(dataset=noisy, steps=200, eval_every=10, seed=seed)
            for seed in range(4)
        },
        "ensemble": ensemble,
        "reviewed": ensemble | {"dataset": {"id": flowers["id"], "reviewed": True}},
        "pretrained": samples.spec(
            dataset={"id": client.upload(texts, texts)["id"]},
            model={"source": "bert"},
            steps=40,
            batch_size=16,
        ),
        "mixture": samples.mixture_spec(client.upload(*samples.write_sources(folder))["id"]),
        "selection": pretrained.selection_spec(
            dataset={"id": client.upload(*rows)["id"]},
            steps=10,
            selection={"warmup_steps": 10, "keep": 5},
        ),
    }


def job_to_review(deployment: Deployment) -> Json:
    """On data of its own, so that decisions on it change no other job's answer."""
    (table := deployment.folder / "other.csv").write_bytes(samples.flowers(ROWS, seed=2))
    client = deployment.client
    flowers = client.upload(table, label_column="species", id_column="name")
    return client.wait(client.submit(flowers["suggested_spec"] | {"steps": 20})["id"])


def kind_of(number: int) -> str:
    """One job in five is of the slower kinds."""
    slower = "ensemble", "reviewed", "pretrained", "selection", "mixture"
    return slower[number // 5 % len(slower)] if number % 5 == 4 else f"plain {number % 5}"
