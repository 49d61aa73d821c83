"""The library, as a Python program uses it."""

import copy
import importlib.metadata
import json
import re
import subprocess
import sys

import mcrisk
import mcrisk.client
from mcrisk.job import Job


def test_the_public_names_exist_and_the_version_is_the_installed_one():
    assert all(hasattr(mcrisk, name) for name in mcrisk.__all__)
    assert mcrisk.__version__ == importlib.metadata.version("mcrisk")


def test_the_manual_lists_the_public_surface(pytestconfig):
    manual = (pytestconfig.rootpath / "docs" / "python.md").read_text()
    listed = set(re.findall(r"^\| `(mcrisk[\w.]+)", manual, re.MULTILINE))
    modules = (mcrisk, mcrisk.client)
    assert listed == {f"{each.__name__}.{name}" for each in modules for name in each.__all__}
    methods = {name for name in vars(mcrisk.client.Client) if not name.startswith("_")}
    assert set(re.findall(r"^\| `client\.(\w+)", manual, re.MULTILINE)) == methods


def test_importing_it_loads_nothing_heavy():
    code = "import sys, mcrisk; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "celery", "fastapi", "redis"} & set(loaded)


def test_run_returns_a_job_of_json_values_and_leaves_the_request_alone(asian):
    request = asian(paths=1000)
    untouched = copy.deepcopy(request)
    job = mcrisk.run("price", request)
    assert job.keys() == Job.model_fields.keys() - {"label"} and job["status"] == "succeeded"
    assert json.loads(json.dumps(job, allow_nan=False)) == job
    assert job["request"] == request == untouched
