"""Settings of servers and workers, read from BROS_* environment variables."""

import re
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit
from urllib.request import url2pathname

from pydantic import (
    AfterValidator,
    ByteSize,
    Field,
    FilePath,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from bros_core.internal import MAX_STEPS
from service._errors import ConfigurationError

_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "postgresql+psycopg": "postgresql+psycopg",
    "sqlite": "sqlite",
    "sqlite+pysqlite": "sqlite",
}
_S3_URL = re.compile(r"s3://[a-z0-9][a-z0-9.-]+(/[\w./-]*)?")
_PUBLIC_URL = re.compile(r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?(/[\w.~-]+)*/?", re.ASCII)
_REDIS_URL = re.compile(
    r"""rediss?://
    ([^/?\#]*@)?                 # user and password
    ([\w.-]+|\[[0-9a-fA-F:]+\])  # host
    (:\d{1,5})? (/\d*)? (\?.*)?  # port, database, options
    """,
    re.VERBOSE,
)


def _submitting_role(role: str) -> str:
    if role not in ("member", "submit", "admin"):
        raise ValueError("the roles that submit are member, submit and admin")
    return role


_Role = Annotated[str, AfterValidator(_submitting_role)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BROS_", env_ignore_empty=True, frozen=True)

    home: Path = Path("~/.bros")
    database_url: str | None = Field(None, repr=False)
    broker_url: str | None = Field(None, repr=False)
    storage_url: str | None = None
    lease_seconds: float = Field(30, ge=1, le=86_400)
    max_attempts: int = Field(3, ge=1, le=1000)
    checkpoint_seconds: float = Field(300, ge=0, le=1e9)
    stop_seconds: float = Field(100, ge=0, le=86_400)
    stall_seconds: float = Field(120, ge=1, le=1e9)
    busy_stall_seconds: float = Field(3600, ge=1, le=1e9)
    worker_memory_bytes: ByteSize | None = Field(None, ge=2**20, le=2**60)
    worker_gpu_memory_bytes: ByteSize | None = Field(None, ge=2**20, le=2**60)
    too_large_seconds: float = Field(5, ge=0, le=1e12)
    keep_checkpoints: bool = False
    retention_days: float | None = Field(None, gt=0, le=36_500)
    public_url: str | None = None
    grpc_port: int | None = Field(None, ge=0, le=65535)
    tls_certificate: FilePath | None = None
    tls_key: FilePath | None = Field(None, validate_default=True)
    log_format: Literal["text", "json"] = "text"
    max_upload_bytes: int = Field(2 * 1024**3, ge=1)
    max_steps: int = Field(MAX_STEPS, ge=1)
    max_parameters: int = Field(20 * 10**9, ge=1)
    max_devices: int = Field(8, ge=1)
    max_job_seconds: float | None = Field(None, gt=0, le=1e12)
    max_queued_jobs: int = Field(100_000, ge=1, le=10**9)
    max_requests_per_second: float | None = Field(None, gt=0, le=1e9)
    max_priority_by_role: Annotated[dict[_Role, Annotated[int, Field(ge=0, le=100)]], NoDecode] = {}
    max_queued_jobs_by_role: Annotated[
        dict[_Role, Annotated[int, Field(ge=1, le=10**9)]], NoDecode
    ] = {}
    private_data: bool = False
    fair_share: bool = False
    client_seconds: float = Field(60, ge=1, le=86_400)
    access_log: bool = True
    report_to: str = Field("", pattern=r"^((tensorboard|mlflow|wandb)(, *|$))*$")

    @field_validator("max_priority_by_role", "max_queued_jobs_by_role", mode="before")
    @classmethod
    def _read_pairs(cls, text: object) -> object:
        if not isinstance(text, str):
            return text
        pairs = [[part.strip() for part in pair.split("=")] for pair in text.split(",")]
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError("expected ROLE=NUMBER, with commas between several")
        return dict(pairs)

    @field_validator("tls_key")
    @classmethod
    def _require_both(cls, key: Path | None, info: ValidationInfo) -> Path | None:
        if (key is None) != (info.data.get("tls_certificate") is None):
            raise ValueError("set both this and BROS_TLS_CERTIFICATE, or neither")
        return key

    @field_validator("home")
    @classmethod
    def _resolve_home(cls, path: Path) -> Path:
        return path.expanduser().absolute()

    @field_validator("database_url")
    @classmethod
    def _name_driver(cls, text: str | None) -> str | None:
        if text is None:
            return None
        expected = "expected postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///PATH"
        try:
            url = make_url(text)
            url = url.set(drivername=_DRIVERS[url.drivername])
        except (ArgumentError, KeyError, ValueError):
            raise ValueError(expected) from None
        if url.drivername == "sqlite" and url.database in (None, "", ":memory:"):
            raise ValueError("an in-memory database cannot be shared between connections")
        return url.render_as_string(hide_password=False)

    @field_validator("broker_url")
    @classmethod
    def _require_redis(cls, text: str | None) -> str | None:
        if text is not None and not _REDIS_URL.fullmatch(text):
            raise ValueError("expected redis://HOST:PORT/NUMBER, or rediss:// for TLS")
        return text

    @field_validator("public_url")
    @classmethod
    def _require_web_address(cls, text: str | None) -> str | None:
        if text is not None and not _PUBLIC_URL.fullmatch(text):
            raise ValueError("expected https://HOST, with any :PORT and /PREFIX")
        return text and text.rstrip("/")

    @field_validator("storage_url")
    @classmethod
    def _require_folder_or_bucket(cls, text: str | None) -> str | None:
        if text is None or "://" not in text or _S3_URL.fullmatch(text):
            return text
        url = urlsplit(text)
        if url.scheme != "file" or url.netloc not in ("", "localhost"):
            raise ValueError("expected a folder's path, file:///PATH or s3://BUCKET/PREFIX")
        return url2pathname(url.path)

    @property
    def database(self) -> URL:
        if self.database_url:
            return make_url(self.database_url)
        return URL.create("sqlite", database=str(self.home / "bros.sqlite3"))

    @property
    def storage_root(self) -> Path | str:
        if self.storage_url and _S3_URL.fullmatch(self.storage_url):
            return self.storage_url
        if self.storage_url:
            return Path(self.storage_url).expanduser().absolute()
        return self.home / "storage"


def load_settings() -> Settings:
    """Read the environment. An error names the variable but not its value, which may be secret."""
    try:
        return Settings()
    except ValidationError as error:
        reasons = [
            f"BROS_{str(problem['loc'][0]).upper()}: {problem['msg'].removeprefix('Value error, ')}"
            for problem in error.errors()
        ]
        raise ConfigurationError("\n".join(reasons)) from None
