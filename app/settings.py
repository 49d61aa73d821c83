"""What an operator may set for the API. `docs/operations.md` lists it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Settings:
    api_keys: tuple[str, ...] = field(default=(), repr=False)
    allow_unauthenticated: bool = False
    cors_origins: tuple[str, ...] = ()
    allowed_hosts: tuple[str, ...] = ()
    retention_hours: float = 168.0
    max_body_megabytes: int = 64
    max_job_hours: float = 1000.0
    max_job_megabytes: int = 2048
    max_queued_jobs: int = 10_000


def named(setting: str) -> str:
    """As a refusal cites it."""
    return f"--{setting.replace('_', '-')}, MCRISK_{setting.upper()}"
