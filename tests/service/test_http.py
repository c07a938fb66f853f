"""What holds for every route: the guards, the form of errors, and the OpenAPI document."""

import json

import pytest
from fastapi.testclient import TestClient

from service._api import MAX_BYTES
from service._application import Application
from service._auth import Access
from service._monitoring import Metrics
from service._records import Role
from service._rest import create_app
from service._settings import Settings
from testing import samples
from testing.servers import Postgres

JSON = {"content-type": "application/json"}
START = json.dumps(samples.spec())[:-1]


@pytest.fixture
def database_url(request, tmp_path):
    """These requests are refused before the database matters, so one kind is enough."""
    if "own_postgres" in request.fixturenames:
        return request.getfixturevalue("own_postgres").url()
    return f"sqlite:///{tmp_path}/bros.sqlite3"


@pytest.fixture
def own_postgres():
    with Postgres() as server:
        yield server


@pytest.mark.parametrize(
    ("body", "status", "hint"),
    [
        ("", 400, "not valid JSON"),
        ("{", 400, "not valid JSON"),
        (b'{"task": "\xff"}', 400, "not valid JSON"),
        ("[" * 30_000 + "]" * 30_000, 400, "nested"),
        ("[" * 20 + "]" * 20, 400, "nested"),
        (START + ', "steps": 5}', 400, "'steps' appears 2 times"),
        (START + ', "seed": ' + "9" * 5000 + "}", 400, "digits"),
        (START + ', "seed": ' + "9" * 50 + "}", 422, "seed"),
        (START + ', "rank_ratio": NaN}', 422, "rank_ratio"),
        (START + ', "stepsizes": {"lower": 1e999}}', 422, "stepsizes.lower"),
        (START + r', "solver": "a\u0000"}', 422, "solver"),
        (START + r', "solver": "\ud800"}', 422, "solver"),
        (START + r', "\ud800": 1}', 422, "surrogate"),
        ("null", 422, "body"),
        ("[]", 422, "body"),
        (" " * (MAX_BYTES + 1), 413, "65,536"),
    ],
    ids=lambda value: ascii(value)[-24:],
)
def test_a_bad_body_gets_a_problem(api, refused, body, status, hint):
    assert hint in refused(api.post("/v1/jobs", content=body, headers=JSON), status)["detail"]


def test_a_body_of_undeclared_length_is_limited_too(api, refused):
    refused(api.post("/v1/jobs", content=iter([b" " * MAX_BYTES] * 2), headers=JSON), 413)


def test_a_missing_content_type_is_explained(api, refused):
    assert "application/json" in refused(api.post("/v1/jobs", content="{}"), 415)["detail"]


@pytest.mark.parametrize("query", ["limit=0", "state=x", "cursor=-1", f"cursor={2**64}"])
def test_a_bad_parameter_is_named(api, refused, query):
    assert refused(api.get(f"/v1/jobs?{query}"), 422)["errors"][0]["field"] == query.split("=")[0]


def test_unknown_routes_and_methods_get_problems(api, refused):
    refused(api.get("/v2/jobs"), 404)
    response = api.delete("/v1/jobs")
    refused(response, 405)
    assert response.headers["allow"] == "GET, POST"


def test_only_local_pages_may_call(api, refused):
    for host in ("example.com", "127.0.0.1.example.com", "example.com@localhost", "[::1", ""):
        refused(api.get("/v1/jobs", headers={"host": host}), 403)
    for origin in ("http://example.com", "null", "http://127.0.0.1:9999"):
        refused(api.post("/v1/jobs", json=samples.spec(), headers={"origin": origin}), 403)
    for host in ("localhost", "LOCALHOST:1234", "127.0.0.1:8000", "[::1]:8000"):
        response = api.get("/v1/jobs", headers={"host": host, "origin": f"http://{host}"})
        assert response.json()["items"] == []


@pytest.fixture
def public(store, storage):
    def serve(url):
        application = Application(store, storage, Settings(public_url=url))
        app = create_app(application, Access(store.keys, loopback=True), Metrics(application))
        return TestClient(app, base_url="http://127.0.0.1:8000", follow_redirects=False)

    return serve


def test_an_unknown_proxy_is_told_what_to_set(api, refused):
    origin = {"origin": "https://tools.example.com"}
    assert api.get("/web/app.js", headers=origin).status_code == 200
    for headers in (origin, {"host": "tools.example.com"}):
        assert "BROS_PUBLIC_URL" in refused(api.get("/v1/jobs", headers=headers), 403)["detail"]


def test_the_public_address_lets_in_no_other_site(public, refused):
    api, name = public("https://Tools.example.com:443/bros"), "tools.example.com"
    for host in (name, f"{name}:443", "127.0.0.1:8000"):
        assert api.get("/v1/jobs", headers={"host": host, "origin": f"https://{name}"}).is_success
        for origin in (f"http://{name}", f"https://{name}:444", f"https://{name}.test", "null"):
            refused(api.get("/v1/jobs", headers={"host": host, "origin": origin}), 403)
    for host in ("example.com", f"{name}.test", f"a.{name}", ""):
        headers = {"host": host, "origin": f"https://{name}", "x-forwarded-host": name}
        refused(api.get("/v1/jobs", headers=headers), 403)


def test_a_proxy_may_keep_the_prefix(public, refused):
    api = public("https://tools.example.com/a/b/")
    assert api.get("/a/b").headers["location"] == "/a/b/"
    assert api.get("/a/b/").text == api.get("/").text
    for start in ("", "/a/b"):
        assert api.get(f"{start}/v1/jobs/").headers["location"] == "/a/b/v1/jobs"
    refused(api.get("/a/bv1/jobs"), 404)
    root = public("https://tools.example.com")
    assert root.get("/v1/jobs/").headers["location"] == "/v1/jobs"
    assert "servers" not in root.get("/openapi.json").json()


@pytest.mark.parametrize("prefix", ["/bros", "/web"])
def test_a_prefix_opens_no_way_round_the_keys(public, store, prefix):
    store.keys.create("someone", Role.ADMIN)
    api = public(f"https://tools.example.com{prefix}")
    assert api.get("/web/app.js").is_success
    for count in range(3):
        assert api.get(f"{prefix * count}/v1/jobs").status_code in (401, 404)


@pytest.mark.slow
def test_a_database_outage_gives_503_until_it_ends(own_postgres, api, refused):
    own_postgres.stop()
    refused(api.get("/readyz"), 503)
    refused(api.get("/v1/jobs"), 503)
    refused(api.post("/v1/jobs", json=samples.spec()), 503)
    assert api.get("/healthz").status_code == 200
    assert "bros_database_up 0.0" in api.get("/metrics").text
    own_postgres.start()
    assert api.get("/readyz").status_code == 200


def test_openapi_types_every_answer(api):
    text = api.get("/openapi.json").text
    document = json.loads(text)
    assert api.get("/openapi.json").text == text
    for reference in text.split('"#/components/schemas/')[1:]:
        assert reference.partition('"')[0] in document["components"]["schemas"]
    for path in document["paths"].values():
        for operation in path.values():
            responses = operation["responses"]
            assert list(responses["4XX"]["content"]) == ["application/problem+json"]
            contents = [each["content"] for code, each in responses.items() if code != "204"]
            assert all(media["schema"] for content in contents for media in content.values())
