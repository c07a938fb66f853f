"""Settings of servers and workers, read from BROS_* environment variables."""

import re
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from service._errors import ConfigurationError

_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "postgresql+psycopg": "postgresql+psycopg",
    "sqlite": "sqlite",
    "sqlite+pysqlite": "sqlite",
}
_REDIS_URL = re.compile(
    r"""rediss?://
    ([^/?\#]*@)?                 # user and password
    ([\w.-]+|\[[0-9a-fA-F:]+\])  # host
    (:\d{1,5})? (/\d*)? (\?.*)?  # port, database, options
    """,
    re.VERBOSE,
)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BROS_", env_ignore_empty=True, frozen=True)

    home: Path = Path("~/.bros")
    database_url: str | None = Field(None, repr=False)
    broker_url: str | None = Field(None, repr=False)
    storage_url: str | None = None
    lease_seconds: float = Field(30, ge=1, le=86_400)
    max_attempts: int = Field(3, ge=1, le=1000)
    max_upload_bytes: int = Field(2 * 1024**3, ge=1)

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

    @field_validator("storage_url")
    @classmethod
    def _require_folder(cls, text: str | None) -> str | None:
        if text is None or "://" not in text:
            return text
        url = urlsplit(text)
        if url.scheme != "file" or url.netloc not in ("", "localhost"):
            raise ValueError("expected a folder's path or file:///PATH")
        return url2pathname(url.path)

    @property
    def database(self) -> URL:
        if self.database_url:
            return make_url(self.database_url)
        return URL.create("sqlite", database=str(self.home / "bros.sqlite3"))

    @property
    def storage_root(self) -> Path:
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
