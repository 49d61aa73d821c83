"""`mcrisk run` and `mcrisk example`."""

import codecs
import contextlib
import json
import os
import pty
import re
import select
import signal
import socket
import subprocess

import pytest
from click.testing import CliRunner

import mcrisk
from app.cli import main
from mcrisk.examples import examples
from mcrisk.kinds import KINDS
from tests.files.workbooks import saved
from tests.support.prices import on_history, price_file
from tests.support.service import PROGRAM, eventually
from tests.uploads.desk import AS_OF, BOOK_ROWS, QUOTES_CSV, VALUATION

CDS = json.dumps(mcrisk.example("cds"))


def command(*words, stdin=None, **variables):
    variables = {"OPENBLAS_NUM_THREADS": None, "MCRISK_URL": None} | variables
    return CliRunner().invoke(main, list(map(str, words)), stdin, variables, catch_exceptions=False)


@pytest.fixture(params=["here", "on a service"])
def where(request):
    if request.param == "here":
        return []
    return ["--url", str(request.getfixturevalue("service").client.base_url)]


def test_examples_are_kept_once(pytestconfig, service):
    """`test_openapi` runs those of the schema."""
    root = pytestconfig.rootpath
    paths = service.client.get("/openapi.json").json()["paths"]
    served = service.client.get("/examples.json").json()
    assert served.keys() == KINDS.keys() and all(served.values())
    for file in (root / "examples").glob("*.json"):
        kind, _, name = file.stem.rpartition("-")
        request = json.loads(file.read_text())
        body = paths[f"/v1/{kind}"]["post"]["requestBody"]["content"]["application/json"]
        assert json.loads(command("example", kind, name).stdout) == request
        assert served[kind].pop(name) == body["examples"][name]["value"] == request
    assert not any(served.values())


def test_an_unknown_example_lists_the_known():
    ended = command("example", "price", "asain")
    assert ended.exit_code == 2 and all(name in ended.stderr for name in examples("price"))


def test_an_example_piped_in_gives_json_and_nothing_else(where):
    ended = command("run", "cds", *where, stdin=command("example", "cds").stdout)
    assert (ended.exit_code, ended.stderr) == (0, "")
    assert json.loads(ended.stdout)["result"] == mcrisk.run("cds", json.loads(CDS)).result


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_files_from_windows_editors(tmp_path, mark, encoding):
    file = tmp_path / "request.json"
    file.write_bytes(mark + CDS.replace(", ", ",\r\n").encode(encoding))
    assert json.loads(command("run", "cds", file).stdout)["request"] == json.loads(CDS)


def test_the_table_says_what_each_figure_is(where):
    request = mcrisk.example("var") | {"simulation": {"paths": 2000, "seed": 1}}
    ended = command("run", "var", "--table", *where, stdin=json.dumps(request))
    es = mcrisk.run("var", request).result["es"][1]
    (row,) = re.findall(r"^ES 99\.9% +(\S+) ± (\S+)", ended.stdout, re.MULTILINE)
    shown = [float(cell.replace(",", "")) for cell in row]
    assert shown == pytest.approx([es.value, es.std_error], abs=es.std_error / 20)


def test_a_price_file_with_its_options(where, tmp_path):
    (file := tmp_path / "prices.csv").write_bytes(price_file(ambiguous=True))
    request = on_history("prices")
    expected = mcrisk.run("var", request, histories={"prices": price_file()}).result
    del request["market"]["history"]
    words, stdin = ["run", "var", *where, "--history", file], json.dumps(request)
    for options in [[], ["--history-option", "date_order=sideways"]]:
        ended = command(*words, *options, stdin=stdin)
        assert ended.exit_code == 2 and ended.stderr.startswith("date_order: ")
    ended = command(*words, "--history-option", "date_order=day_first", stdin=stdin)
    assert json.loads(ended.stdout)["result"] == expected


@pytest.fixture
def desk(tmp_path):
    """The options that name a market's file, and a book's."""
    (market := tmp_path / "quotes.csv").write_bytes(QUOTES_CSV)
    (book := tmp_path / "book.xlsx").write_bytes(saved(Ours=BOOK_ROWS, Theirs=BOOK_ROWS[:2]))
    return ["--market", market, "--as-of", AS_OF], ["--trades", book, "--trades-option=sheet=Ours"]


def test_a_book_from_two_files_as_a_table(where, desk):
    ended = command("run", "book-price", *desk[0], *desk[1], "--risk", "--table", *where)
    assert (ended.exit_code, ended.stderr) == (0, "")
    rows = {name: rest for name, *rest in map(str.split, filter(None, ended.stdout.splitlines()))}
    assert rows["007"] == ["8,450.00"] and rows["+1+1"][1] == "3.5800"
    risk = mcrisk.run("book-price", VALUATION).result["risk"]["rate/USD-SOFR/5Y"].value
    assert rows["rate/USD-SOFR/5Y"] == [f"{risk / 10_000:,.2f}", "USD", "per", "bp"]


def test_options_replace_the_fields_of_a_request(desk):
    stdin = json.dumps(VALUATION | {"market": "unknown"})
    words = [*desk[0], "--risk-by-trade", "--cash-flows", "--currency", "usd"]
    found = json.loads(command("run", "book-price", *words, stdin=stdin).stdout)["result"]
    wanted = VALUATION | {"risk": "by_trade", "cash_flows": True}
    assert found == mcrisk.run("book-price", wanted).result


def test_a_stress_test_and_a_var_from_files(where, desk, tmp_path):
    ladder = json.dumps({"ladder": [{"quotes": "equity/*", "add": [-1]}]})
    ended = command("run", "book-stress", *desk[0], *desk[1], *where, stdin=ladder)
    assert json.loads(ended.stdout)["result"]["pnl"][0]["value"] == pytest.approx(-100)
    closes, request = tmp_path / "closes.csv", tmp_path / "var.json"
    closes.write_text("day,A\n2026-12-17,50\n2026-12-18,45\n2026-12-21,46")
    request.write_text('{"window": 2}')
    ended = command("run", "book-var", request, *desk[0], *desk[1], "--history", closes, *where)
    assert json.loads(ended.stdout)["result"]["var"][0]["value"] == pytest.approx(845)
    assert command("run", "book-var", *desk[0], *desk[1], "--risk").exit_code == 2


def test_what_a_book_lacks_is_named(desk):
    market, book = desk
    for words, start in [(market, "trades: is required"), ([*market[:2], *book], "as_of: is req")]:
        ended = command("run", "book-price", *words)
        assert ended.exit_code == 2 and ended.stderr.startswith(start)


@pytest.mark.parametrize(
    ("stdin", "message"),
    [
        (CDS.replace('"maturity": 4', '"maturity": -4'), "maturity: "),
        ("{\n,", "body: is not JSON: .* line 2"),
        ("", "body: is not JSON"),
        ("[]", "body: must be an object"),
        (CDS.replace("0.05", "NaN"), "rate: "),
    ],
)
def test_bad_input_exits_with_2_and_one_line(where, stdin, message):
    ended = command("run", "cds", *where, stdin=stdin)
    assert (ended.exit_code, ended.stdout) == (2, "")
    assert re.fullmatch(f"{message}.*\n", ended.stderr)


@pytest.mark.parametrize(
    "words",
    [
        ["--api-key", "key"],
        ["--retries", "1"],
        ["--history-option", "decimal=comma"],
        ["--history", __file__],
        ["--market", __file__],
        ["--risk"],
        ["--workers", "1", "--url", "no-address"],
    ],
)
def test_an_option_with_no_effect_is_refused(words):
    ended = command("run", "cds", *words, stdin=CDS)
    assert ended.exit_code == 2 and words[0] in ended.stderr.splitlines()[-1]


def test_a_variable_meant_for_another_command_is_not():
    assert command("run", "cds", stdin=CDS, MCRISK_API_KEY="key").exit_code == 0


def test_a_job_that_failed_exits_with_1(where, asian):
    request = asian(paths=1000)
    request["model"]["rate"] = 1000
    ended = command("run", "price", *where, stdin=json.dumps(request))
    assert (ended.exit_code, json.loads(ended.stdout)["status"], ended.stderr) == (1, "failed", "")


def test_a_service_that_is_down_exits_with_3():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        ended = command("run", "cds", "--retries", 0, stdin=CDS, MCRISK_URL=f"http://{address}")
    assert (ended.exit_code, ended.stdout) == (3, "")
    assert ended.stderr.startswith(f"cannot reach {address}")


def test_a_terminal_gets_a_bar_and_ctrl_c_cancels(where, asian, tmp_path, request):
    (file := tmp_path / "request.json").write_text(json.dumps(asian(paths=10**11)))
    screen, terminal = pty.openpty()
    seen = bytearray()

    def shows(pattern):
        while select.select([screen], [], [], 0)[0]:
            seen.extend(os.read(screen, 4096))
        return re.search(pattern, seen.decode(errors="replace"))

    with contextlib.ExitStack() as stack:
        for end in (screen, terminal):
            stack.callback(os.close, end)
        process = subprocess.Popen(
            [PROGRAM, "run", "price", file, *(where or ["--workers", "2"])],
            stdout=subprocess.PIPE,
            stderr=terminal,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        stack.callback(process.kill)
        eventually(lambda: shows(r"\[[#-]{30}\] +\d+% +4\.8\d* ± "))
        process.send_signal(signal.SIGINT)
        job = json.loads(process.communicate(timeout=120)[0])
        assert not shows("Traceback")
    assert (process.returncode, job["status"]) == (130, "cancelled")
    assert job["result"]["price"]["std_error"] > 0
    if where:
        assert request.getfixturevalue("service").client.get(f"/v1/jobs/{job['id']}").json() == job
