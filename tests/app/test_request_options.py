"""The options of `mcrisk run` that write a request, and those that save its result."""

import csv
import json

import openpyxl
import pytest

from tests.app.test_run_command import command
from tests.uploads.desk import AS_OF, MARKET, TRADES


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quotes = MARKET["quotes"] | {"hazard/B": 0.02, "vol/A": 0.3}
    (tmp_path / "quotes.csv").write_text("".join(f"{id},{x}\n" for id, x in quotes.items()))
    (tmp_path / "book.json").write_text(json.dumps(TRADES))
    (tmp_path / "past.csv").write_text("date,5y\n2026-12-17,3.51\n2026-12-18,3.62\n2026-12-21,3.58")
    return ["--market", "quotes.csv", "--as-of", AS_OF, "--trades", "book.json"]


@pytest.mark.parametrize(
    ("kind", "words", "fields"),
    [
        (
            "book-stress",
            "--shift crash equity/* x0.8 --shift up rate/* +0.01 --shift crash rate/* -0.005",
            {
                "scenarios": [
                    {
                        "name": "crash",
                        "shifts": [
                            {"quotes": "equity/*", "multiply": 0.8},
                            {"quotes": "rate/*", "add": -0.005},
                        ],
                    },
                    {"name": "up", "shifts": [{"quotes": "rate/*", "add": 0.01}]},
                ]
            },
        ),
        (
            "book-stress",
            "--ladder rate/* -0.01,0,+0.01 --label morning",
            {"ladder": [{"quotes": "rate/*", "add": [-0.01, 0, 0.01]}], "label": "morning"},
        ),
        (
            "book-var",
            "--history past.csv --column 5y=rate/USD-SOFR/5Y*0.01 --window 2 --level 0.5",
            {"columns": {"5y": {"quote": "rate/USD-SOFR/5Y", "scale": 0.01}}, "levels": [0.5]},
        ),
        (
            "book-cva",
            "--netting-set B --grid 1Y --paths 256 --seed 0 --set models.USD.sigma=0.01",
            {
                "netting_sets": {"B": {"counterparty": "B"}},
                "models": {"USD": {"sigma": 0.01}},
                "simulation": {"paths": 256, "seed": 0},
            },
        ),
    ],
)
def test_options_write_the_request(desk, kind, words, fields):
    ended = command("run", kind, *desk, *words.split())
    assert ended.exit_code == 0, ended.stderr
    request = json.loads(ended.stdout)["request"]
    assert {name: request[name] for name in fields} == fields


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--shift a rate/* 0.01", "x0.8 multiplies"),
        ("--ladder rate/* +0.01,x2", "both adds and multiplies"),
        ("--ladder rate/* +0.01 --set ladder.3.add=1", "no place for ladder.3.add"),
        ("--ladder rate/* +0.01 --window 5", "--window has no effect"),
        ("--ladder rate/* +0.01 --output out.pdf", "must end in"),
        ("--ladder rate/* +0.01 --output absent/out.csv", "cannot write"),
    ],
)
def test_a_bad_option_is_named(desk, words, cause):
    ended = command("run", "book-stress", *desk, *words.split())
    assert ended.exit_code == 2 and cause in ended.stderr


def test_each_output_file_holds_its_part(desk, tmp_path):
    files = ["risk.csv", "book.csv", "all.xlsx", "job.json"]
    ended = command("run", "book-price", *desk, "--risk", *(f"--output={name}" for name in files))
    assert (ended.exit_code, ended.stdout) == (0, "")
    result = json.loads((tmp_path / "job.json").read_text())["result"]
    risk, book = (
        list(csv.reader((tmp_path / name).read_text().splitlines())) for name in files[:2]
    )
    assert {row[0] for row in risk[1:]} == set(result["risk"])
    assert [row[0] for row in book[1:]] == ["'+1+1", "007"]
    assert {"trades", "risk"} <= set(openpyxl.load_workbook(tmp_path / "all.xlsx").sheetnames)
