"""A slice of `python -m validation.matrix`, and that the matrix sees each sort of fault."""

import math
import zlib

import pytest

import mcrisk
from mcrisk.kinds import KINDS
from validation import matrix, rows

ROWS = {row.name: row for row in rows.rows()}
# By a hash of the name, so that a new type adds cells and moves none.
SLICE = {
    name: matrix.choices(row)[zlib.adler32(name.encode()) % 3 :: 3]
    for name, row in ROWS.items()
    if zlib.crc32(name.encode()) % (29 if "model" in row.request else 3) == 0
}


def test_the_table_has_every_kind():
    assert {row.kind for row in ROWS.values()} == set(KINDS)


@pytest.mark.parametrize(("catalogue", "name"), [("MODELS", "heston"), ("PRODUCTS", "lookback")])
def test_a_type_with_no_sample_is_an_error(monkeypatch, catalogue, name):
    samples = dict(getattr(rows, catalogue))
    del samples[name]
    monkeypatch.setattr(rows, catalogue, samples)
    with pytest.raises(LookupError, match=name):
        list(rows.rows())


@pytest.mark.parametrize("name", SLICE)
def test_a_cell_agrees_with_plain_sampling_or_is_refused(name):
    cells = matrix.check(ROWS[name], SLICE[name])
    assert not {cell.name: cell.reason for cell in cells if cell.verdict == "fault"}


def _refuse(job):
    raise mcrisk.RequestError([mcrisk.FieldError("model.spot", "is wrong")])


SPOILERS = {
    "errors apart": lambda job: job["result"]["price"].update(value=1.0, ci=[0.9, 1.1]),
    "result.price is": lambda job: job["result"]["price"].update(ci=[0.9, 1.1]),
    "too vague": lambda job: job["result"]["price"].update(std_error=5.0),
    "nan": lambda job: job["result"]["price"].update(std_error=math.nan),
    "lacks price": lambda job: job["result"].clear(),
    "ignored": lambda job: job["diagnostics"].update(techniques=[]),
    "failed": lambda job: job.update(status="failed"),
    "raises KeyError": lambda job: job["absent"],
    "accepted under plain sampling": _refuse,
}


@pytest.mark.parametrize("fault", SPOILERS)
def test_a_spoilt_answer_is_a_fault(monkeypatch, fault):
    run = mcrisk.run

    def spoilt(kind, request, **options):
        job = run(kind, request, **options)
        if request["simulation"]["variance_reduction"] != "none":
            SPOILERS[fault](job)
        return job

    monkeypatch.setattr(mcrisk, "run", spoilt)
    (cell,) = matrix.check(ROWS["price black_scholes vanilla"], ["sobol"])
    assert cell.verdict == "fault"
    assert fault in cell.reason
    assert any(line.startswith(f"FAULT  {cell.name}") for line in matrix.report([cell]))
