import pytest

from testing.servers import S3


@pytest.fixture(scope="session")
def s3_server():
    with S3() as server:
        yield server


@pytest.fixture
def s3(s3_server, monkeypatch):
    """This process and its children reach the bucket."""
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    return s3_server
