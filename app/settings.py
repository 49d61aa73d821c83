"""What an operator may set for the API. `docs/operations.md` lists it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Settings:
    """The API's options, with their defaults. `app.options` says what each means."""

    api_keys: tuple[str, ...] = field(default=(), repr=False)
    allow_unauthenticated: bool = False
    cors_origins: tuple[str, ...] = ()
    allowed_hosts: tuple[str, ...] = ()
    retention_hours: float = 168.0
    max_body_megabytes: int = 64
    max_job_hours: float = 1000.0
    max_job_megabytes: int = 2048
    max_queued_jobs: int = 10_000

    @property
    def retention_seconds(self) -> int:
        return max(round(3600 * self.retention_hours), 1)


def named(setting: str) -> str:
    """A setting's option and variable, for an error message to cite."""
    return f"--{setting.replace('_', '-')}, MCRISK_{setting.upper()}"
