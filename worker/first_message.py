"""The Celery message for a new job's first task, as it stands in the queue's Redis list.

The API pushes it in the script that stores the job. `queue.send` would be a second write, and each
write waits for the store's disk. A test holds the two messages equal.
"""

import base64
import json

from worker.keys import PLANNING, Lane
from worker.queue import TASK


def first_message(job_id: str) -> str:
    """Celery's message protocol 2, in the envelope of kombu's Redis transport."""
    task, body = f"{job_id}:{PLANNING}", json.dumps([[job_id, PLANNING], {}, {}])
    envelope = {
        "body": base64.b64encode(body.encode()).decode(),
        "content-encoding": "utf-8",
        "content-type": "application/json",
        "headers": {"lang": "py", "task": TASK, "id": task, "ignore_result": True},
        "properties": {
            "delivery_mode": 2,  # persistent
            "delivery_info": {"exchange": "", "routing_key": Lane.NEW.queue},
            "priority": Lane.NEW.priority,
            "body_encoding": "base64",
            "delivery_tag": task,
        },
    }
    return json.dumps(envelope)
