"""Where everything stands in Redis.

A job is one hash. `view` is the JSON of its progress, result and diagnostics, or of its error.
`plan`, `run` and the fields with a colon are working state, dropped when it ends.

A task is `<job id>:<chunk>`. Until it ends it is either in a lane's waiting set or held by a live
process, so a lost message or a dead process shows, whatever the broker says.
"""

from enum import IntEnum

FORMAT = 1
"""Of a job's hash. A field may be added; any other change needs a new number and a migration."""

PLANNING = -1
"""The chunk number of a job's first task, and its `merged` count until it has a plan."""

JOB = "mcrisk:job:"
INDEX = "mcrisk:jobs"
"""Ids by order of creation. Each API key has its own, with the owner as a suffix."""
OPEN = "mcrisk:open"
EXPIRING = "mcrisk:expiring"
WAITING = "mcrisk:waiting:"
MISSED = "mcrisk:missed"
"""The waiting tasks that seem to have no message, and since when."""
HELD = "mcrisk:held"
PROCESSES = "mcrisk:processes"
"""`<engine> <role> <name>` of each worker process, by its last heartbeat."""
COUNTS = "mcrisk:counts"
CHANGES = "mcrisk:changes"
"""The channel on which `<job id> <status>` is published whenever a job changes."""


class Lane(IntEnum):
    """A worker takes from the first lane that has a message."""

    NEW = 0
    EARLY = 1
    """The chunks of a job's first second."""
    BULK = 2

    @property
    def queue(self) -> str:
        return "mcrisk.new" if self is Lane.NEW else "mcrisk.chunks"

    @property
    def priority(self) -> int:
        return 3 * self  # kombu's steps are 0, 3, 6 and 9, and 0 is highest

    @property
    def list_key(self) -> str:
        """Where kombu keeps the lane's messages."""
        return f"{self.queue}:{self.priority}" if self.priority else self.queue


def owned(prefix: str, owner: str) -> str:
    """The owner is empty where there are no API keys."""
    return f"{prefix}:{owner}" if owner else prefix


def client_url(url: str) -> str:
    return url.replace("redis+socket://", "unix://", 1)
