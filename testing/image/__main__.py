"""Run the real image as the Compose file says, and follow a mixture job to Prometheus."""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

from bros_client._http import Client
from testing import samples
from testing.compose import ROOT, dashboard_panels, panel_queries
from testing.image import with_buildah, with_docker
from testing.waiting import eventually

PANELS = ("Headline figure", "Peak memory", "Shares of the mixture", "Epochs of each source")


def has_engine():
    if not shutil.which("docker"):
        return False
    return subprocess.run(["docker", "info"], capture_output=True).returncode == 0


def follow_job(stack, folder):
    key = stack.bros("keys", "create", "check", "--role", "member").strip()
    with Client(stack.url, key) as client:
        dataset = client.upload(*samples.write_sources(folder))
        job = client.wait(client.submit(samples.mixture_spec(dataset["id"], name="check"))["id"])
        assert job["state"] == "succeeded", job["error"]
        shares = sorted(row["weight"] for row in client.hyperparameters(job["id"]))
    scraped = 'bros_result_learned{column="weight"}'
    eventually(lambda: sorted(stack.query(scraped)) == shares, lambda: str(stack.query(scraped)))
    for panel in dashboard_panels():
        for query in panel_queries(panel) if panel["title"].startswith(PANELS) else ():
            assert stack.query(query), query
    assert not stack.query("ALERTS"), "An alert is pending"
    print(f"Prometheus has the shares that the job learned: {shares}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", type=Path, help="keep buildah's images here, for the next run")
    store = parser.parse_args().store
    with tempfile.TemporaryDirectory(prefix="bros-image-") as name:
        (folder := Path(name)).chmod(0o755)
        subprocess.run([ROOT / "scripts" / "make-env", folder / "env"], check=True)
        if has_engine():
            running = with_docker.running(folder / "env")
        else:
            running = with_buildah.running(folder / "env", folder, store or folder / "store")
        with running as stack:
            follow_job(stack, folder)
    print("The image passed.")


if __name__ == "__main__":
    main()
