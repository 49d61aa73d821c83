"""The names of the service's keys in Redis, and what each holds.

A job is one hash. Its field `view` is the JSON of its progress, result and diagnostics, or of its
error, and `brief` is the little of that which a listing shows. `plan`, `run` and the fields with a
colon are working state, dropped when the job ends.

A task is `<job id>:<chunk>`. Until it ends it is either in a waiting set or held by a live process,
so a lost message or a dead process shows here, whatever the broker says.

An owner is a hash of the API key that submitted a job, and is empty where there are no keys.
"""

from enum import IntEnum

FORMAT = 1
"""The version of a job's hash. A field may be added; any other change needs a migration."""

PLANNING = -1
"""The chunk number of a job's first task, and its `merged` count until it has a plan."""

JOB = "mcrisk:job:"
"""Followed by a job's id: the job's hash."""
INDEX = "mcrisk:jobs"
"""Job ids in order of creation. Each owner has its own: see `owned`."""
OPEN = "mcrisk:open"
"""The ids of the jobs that are queued or running, whoever owns them."""
EXPIRING = "mcrisk:expiring"
"""`<job id> <its index>` for each ended job, by the time at which it expires."""
WAITING = "mcrisk:waiting:"
"""Followed by a lane's number: its waiting tasks, oldest first. Each owner has its own."""
WAITING_OWNERS = "mcrisk:waiting-owners"
"""The owners, other than the empty one, that may have waiting tasks."""
USAGE = "mcrisk:usage:"
"""Followed by an owner: the seconds of worker time that it has lately used, and as of when."""
SHORTFALL = "mcrisk:shortfall"
"""How many more tasks wait than there are messages in the queue, and since when."""
HELD = "mcrisk:held"
"""For each task that is being computed, the process that holds it."""
PROCESSES = "mcrisk:processes"
"""`<engine> <role> <name>` of each worker process, by its last heartbeat."""
COUNTS = "mcrisk:counts"
"""The counters behind the metrics, and notes of the upkeep that has been done on this store."""
CHANGES = "mcrisk:changes"
"""The channel on which `<job id> <status>` is published whenever a job changes."""


class Lane(IntEnum):
    """A task's priority among its owner's tasks. The lowest number goes first."""

    NEW = 0
    """A job's first task, which plans it, and finishes it if it is small."""
    EARLY = 1
    """The chunks of a job's first second, any task that was left undone, and a first task that is
    known to be slow. The express process takes none of these."""
    BULK = 2
    """All later chunks."""

    @property
    def queue(self) -> str:
        """The Celery queue that carries the lane's messages."""
        return "mcrisk.new" if self is Lane.NEW else "mcrisk.chunks"

    @property
    def priority(self) -> int:
        """The Celery priority of its messages. kombu's steps are 0 (the highest), 3, 6 and 9."""
        return 3 * self

    @property
    def list_key(self) -> str:
        """The Redis list in which kombu keeps the lane's messages."""
        return f"{self.queue}:{self.priority}" if self.priority else self.queue


def owned(prefix: str, owner: str) -> str:
    """One owner's copy of a key."""
    return f"{prefix}:{owner}" if owner else prefix


def client_url(url: str) -> str:
    """A Redis URL as redis-py reads it. Celery's spelling of a socket's URL is accepted too."""
    return url.replace("redis+socket://", "unix://", 1)
