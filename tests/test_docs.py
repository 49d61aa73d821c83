"""The manual's commands and code run, its results are what the service gives, and its links lead
somewhere."""

import json
import math
import os
import re
import runpy
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from app.cli import main
from app.request_options import given_fields, with_fields
from mcrisk.kinds import KINDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
USUAL_URL = "http://127.0.0.1:8000"
# These install, or serve until stopped. Other tests run them; here their words are checked.
LASTING = re.compile(r"\b(make|docker|pip|git|redis-cli|mcrisk (serve|api|worker))\b")
FIGURE = re.compile(r"(?<!\S)(-?\d[\d,.]*)(?: ± ([\d,.]+))?(?!\S)")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def assert_shows(shown, found):
    """A page may leave out fields, and the end of a list. Its figures are from another seed."""
    if isinstance(shown, dict) and "std_error" in shown:
        rounding = 1e-5 * abs(found["value"])
        errors = 5 * (shown["std_error"] + found["std_error"])
        widths = sum(figure["ci"][1] - figure["ci"][0] for figure in (shown, found))  # for an atom
        assert abs(shown["value"] - found["value"]) <= rounding + max(errors, widths), found
    elif isinstance(shown, dict):
        for name, part in shown.items():
            assert_shows(part, found[name])
    elif isinstance(shown, list):
        for position, part in enumerate(shown):
            assert_shows(part, found[position])
    else:
        assert shown == (found if isinstance(found, str) else pytest.approx(found, rel=1e-3))


def figures(line):
    """A printed line's words, and each of its numbers with its standard error, or 0."""
    found = [
        (float(value.replace(",", "")), float(error.replace(",", "") or 0))
        for value, error in re.findall(FIGURE, line)
    ]
    return re.sub(FIGURE, "#", line).split(), found


def is_same_line(shown, printed):
    (words, numbers), (printed_words, printed_numbers) = figures(shown), figures(printed)
    return words == printed_words and all(
        abs(a - b) <= 1e-3 * abs(a) + 5 * math.hypot(a_error, b_error)
        for (a, a_error), (b, b_error) in zip(numbers, printed_numbers, strict=True)
    )


def assert_prints(shown, output):
    """A page may leave out lines. Its figures are from another seed."""
    for line in filter(None, shown.splitlines()):
        assert any(is_same_line(line, each) for each in output.splitlines()), f"{line}\n{output}"


def assert_known_words(script):
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for words in re.findall(r"\bmake((?: [a-z]+)+)", script):
        assert set(words.split()) <= set(targets)
    for command, rest in re.findall(r"mcrisk (serve|api|worker)(.*)", script):
        flags = {flag for option in main.commands[command].params for flag in option.opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= flags


@each_page
def test_what_a_page_shows_runs(page, service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    url, names, job = str(service.client.base_url).rstrip("/"), {}, None
    for language, text in blocks(page):
        text = text.replace(USUAL_URL, url)
        if language == "python":
            exec(text, names)
        elif language == "sh" and LASTING.search(text):
            assert_known_words(text)
        elif language == "sh":
            script = 'curl() { command curl --fail-with-body "$@"; }\n' + text
            command = ["bash", "-e", "-o", "pipefail", "-c", script]
            ran = subprocess.run(command, capture_output=True, text=True, timeout=600)
            assert ran.returncode == 0, ran.stdout + ran.stderr
            if "?wait=" in text:
                job = service.ended(json.loads(ran.stdout))
                assert job["status"] == "succeeded", job["error"]
        elif language == "output":
            assert_prints(text, ran.stdout)
        elif language == "json" and job:
            assert_shows(json.loads(text), job["result"])
            job = None


def test_every_kind_has_a_request_and_its_result(service):
    paths = service.client.get("/openapi.json").json()["paths"]
    kinds = {path for path in paths if re.fullmatch(r"/v1/[\w-]+", path) and "post" in paths[path]}
    manual = "".join(page.read_text() for page in PAGES[1:])
    shown = re.findall(r"(/v1/[\w-]+)\?wait=[^`]*```\n[^`]*```json", manual)
    assert set(shown) == kinds - {"/v1/histories", "/v1/markets", "/v1/books"}


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/([\w-]+\.md)\)", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_page_of_warnings_lists_each_code_and_no_other():
    rows = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/warnings.md").read_text(), re.MULTILINE)
    listed = set(re.findall(r"\w+", " ".join(rows))) - {"code", "message", "figure", "size"}
    files = [file for package in ("mcrisk", "worker") for file in (ROOT / package).rglob("*.py")]
    source = "\n".join(file.read_text() for file in files)
    assert set(re.findall(r'(?:JobWarning|_warnings)\(\s*"(\w+)",', source)) - listed == set()
    assert {code for code in listed if f'"{code}"' not in source} == set()


def test_the_field_reference_is_current():
    page = runpy.run_path(str(ROOT / "scripts/field_reference.py"))["page"]()
    assert page == (ROOT / "docs/fields.md").read_text(), "run `make openapi`"


@pytest.mark.parametrize("kind", KINDS)
def test_the_field_reference_explains_each_field_of_a_request(kind):
    sections = re.split(r"^#+ ", (ROOT / "docs/fields.md").read_text(), flags=re.MULTILINE)
    own = [text for text in sections if text.startswith(("Requests\n", f"The {kind} request\n"))]
    explained = re.findall(r"^\| `(\w+)` \|.*\S \|$", "".join(own), re.MULTILINE)
    assert sorted(explained) == sorted(KINDS[kind].request_type.model_fields)


def test_each_warning_says_what_to_do():
    codes = (ROOT / "docs/warnings.md").read_text().split("\n## ", 1)[1]
    rows = re.findall(r"^\| `.*", codes, re.MULTILINE)
    assert rows
    assert [row for row in rows if not re.fullmatch(r"(\| [^|]+ ){3}\|", row)] == []


def method_requests():
    """Each row of the table of methods: its kind, and its example with the changes made."""
    page = (ROOT / "docs/methods.md").read_text()
    for method, name, changes in re.findall(
        r"^\| ([^|]+) \| `(.+?)` \|(.*)\|$", page, re.MULTILINE
    ):
        kind = name.rpartition("-")[0]
        example = json.loads((ROOT / f"examples/{name}.json").read_text())
        choices = defaultdict(lambda: None, set=re.findall("`(.+?)`", changes))
        yield pytest.param(kind, with_fields(example, given_fields(kind, choices)), id=method[:40])


@pytest.mark.parametrize(("kind", "body"), list(method_requests()))
def test_each_method_has_a_request_that_is_accepted(kind, body):
    KINDS[kind].request_type.parse(body)
