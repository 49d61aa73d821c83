"""The library, as a Python program uses it."""

import copy
import importlib.metadata
import json
import subprocess
import sys

import mcrisk
from mcrisk.job import Job


def test_the_public_names_exist_and_the_version_is_the_installed_one():
    assert all(hasattr(mcrisk, name) for name in mcrisk.__all__)
    assert mcrisk.__version__ == importlib.metadata.version("mcrisk")


def test_importing_it_loads_nothing_heavy():
    code = "import sys, mcrisk; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "celery", "fastapi", "redis"} & set(loaded)


def test_run_returns_a_job_of_json_values_and_leaves_the_request_alone(asian):
    request = asian(paths=1000)
    untouched = copy.deepcopy(request)
    job = mcrisk.run("price", request)
    assert job.keys() == Job.model_fields.keys() and job["status"] == "succeeded"
    assert json.loads(json.dumps(job, allow_nan=False)) == job
    assert job["request"] == request == untouched
