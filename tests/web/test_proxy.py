"""The page and the API behind a real nginx, configured as the guide shows."""

import json
import re
import ssl
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect

from bros_client._http import Client
from service._records import StoredCheckpoint
from service._settings import Settings
from service._store import open_store
from testing import samples
from testing.servers import Server, free_port, self_signed
from testing.waiting import DEADLINE_SECONDS

GUIDE = (Path(__file__).parents[2] / "docs/operations/proxy.md").read_text()
# Chromium resolves it to loopback, and to BROS it is a name like any other.
NAME = "tools.localhost"
LIMIT = 8_000_000


class Nginx(Server):
    program = "nginx"

    def __init__(self, upstream):
        super().__init__()
        self.upstream = upstream

    def prepare(self):
        self.certificate = self_signed(self.folder)[1]
        [block] = re.findall(r"```nginx\n(.*?)```", GUIDE, re.DOTALL)
        for shown, here in {
            "127.0.0.1:8000": f"127.0.0.1:{self.upstream}",
            "listen 443": f"listen 127.0.0.1:{self.port}",
            "tools.example.com": NAME,
            "/etc/nginx": str(self.folder),
        }.items():
            block = block.replace(shown, here)
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        folders = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        config = f"daemon off; pid pid; events {{}} http {{ access_log off; {folders}\n{block} }}"
        (self.folder / "nginx.conf").write_text(config)

    def arguments(self):
        return ["-p", self.folder, "-c", "nginx.conf", "-e", "stderr"]

    def client(self):
        return httpx.Client(
            base_url=f"https://127.0.0.1:{self.port}",
            headers={"host": f"{NAME}:{self.port}"},
            verify=ssl.create_default_context(cafile=self.certificate),
            timeout=DEADLINE_SECONDS,
            trust_env=False,
        )

    def answers(self):
        with self.client() as client:
            return client.get("/")


@pytest.fixture
def nginx(site):
    with Nginx(free_port()) as proxy:
        proxy.url = re.search("BROS_PUBLIC_URL=(.*)", GUIDE)[1]
        proxy.url = proxy.url.replace("tools.example.com", f"{NAME}:{proxy.port}")
        site.environment |= {"BROS_PUBLIC_URL": proxy.url, "BROS_MAX_UPLOAD_BYTES": str(LIMIT)}
        site.serve("--workers", 0, "--port", proxy.upstream)
        yield proxy


def test_everything_stays_under_the_prefix(site, nginx, page, monkeypatch):
    page = page.context.browser.new_page(ignore_https_errors=True)
    page.set_default_timeout(1000 * DEADLINE_SECONDS)
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(nginx.url)
    page.get_by_role("link", name="Upload data").click()
    # Over nginx's own limit of 1 MB.
    table = samples.flowers(50_000).replace(b"species", b"label")
    file = {"name": "flowers.csv", "mimeType": "text/csv", "buffer": table}
    page.locator("input[name=train]").set_input_files(file)
    page.get_by_role("button", name="Upload", exact=True).click()
    expect(page.locator("main")).to_contain_text("50,000")
    assert len(table) > 2**20 and all(url.startswith(nginx.url) for url in requested)

    with nginx.client() as http, open_store(Settings(home=site.home).database) as store:
        created = http.post("/bros/v1/jobs", json=samples.spec())
        job = created.headers["location"]
        assert job == f"/bros/v1/jobs/{created.json()['id']}"
        assert http.get("/bros/v1/jobs/?limit=1").headers["location"] == "/bros/v1/jobs?limit=1"
        document = re.search(r"url: '(.*?)'", http.get("/bros/docs").text)[1]
        assert http.get(document).json()["servers"] == [{"url": "/bros"}]
        refused = http.post("/bros/v1/datasets", files={"train": b"x" * 4 * LIMIT})
        assert refused.status_code == 413 and refused.json()["detail"]
        for foreign in ({"host": "example.com"}, {"origin": f"https://{NAME}"}):
            assert http.get("/bros/v1/jobs", headers=foreign).status_code == 403

        # Each event must arrive while the stream is still open.
        with http.stream("GET", f"{job}/events") as stream:
            events = (json.loads(line[5:]) for line in stream.iter_lines() if line[:5] == "data:")
            assert next(events)["state"] == "queued"
            claim = store.attempts.claim("test", lease_seconds=600)
            assert next(events)["state"] == "running"

        content = bytes(range(256)) * 2**17
        stored = StoredCheckpoint(step=1, phase=0, attempt=1, validation_loss=1, size_bytes=1)
        (folder := site.home / "storage/checkpoints" / claim.job_id).mkdir(parents=True)
        (folder / f"1-{stored.file_name}").write_bytes(content)
        store.attempts.add_checkpoint(claim, stored)
        assert http.get(f"{job}/checkpoints/latest").content == content

    monkeypatch.setenv("SSL_CERT_FILE", str(nginx.certificate))
    with Client(f"https://127.0.0.1:{nginx.port}/bros") as client:
        assert client.cancel(claim.job_id)["state"] == "cancelled"
