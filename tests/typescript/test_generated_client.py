"""A TypeScript client, generated from the published schema."""

import json
import shutil
import subprocess
from pathlib import Path

from mcrisk.examples import example_kinds, examples
from tests.support.programs import require


def test_every_example_type_checks_and_wrong_calls_do_not(pytestconfig, tmp_path):
    def call(*words):
        ended = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert ended.returncode == 0, ended.stdout + ended.stderr

    require("npm")
    here, programs = Path(__file__).parent, tmp_path / "node_modules" / ".bin"
    shutil.copy(here / "package.json", tmp_path)
    calls = [
        f'await client.POST("/v1/{kind}", {{ body: {json.dumps(request)} }});\n'
        for kind in example_kinds()
        for request in examples(kind).values()
    ]
    (tmp_path / "calls.ts").write_text((here / "calls.ts").read_text() + "".join(calls))
    quiet = ["--no-audit", "--no-fund", "--no-update-notifier"]
    call("npm", "install", "--ignore-scripts", "--prefer-offline", *quiet)
    schema = pytestconfig.rootpath / "openapi" / "openapi.json"
    # Without the option, a field that has a default would be required.
    call(programs / "openapi-typescript", schema, "--default-non-nullable=false", "-o", "mcrisk.ts")
    options = ["--strict", "--noEmit", "--skipLibCheck", "--module", "nodenext"]
    call(programs / "tsc", *options, "--lib", "es2022,dom", "calls.ts")
