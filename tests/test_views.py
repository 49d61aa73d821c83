"""How jobs and estimates print."""

import pickle
from xml.etree import ElementTree

import pytest

import mcrisk


def estimate(value, error):
    return mcrisk.Estimate(value=value, std_error=error, ci=[value - 2 * error, value + 2 * error])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (4.865912, 0.001234, "4.8659 ± 0.0012"),
        (1234567.0, 56789.0, "1,235,000 ± 57,000"),
        (-12.5, 0.25, "-12.50 ± 0.25"),
        (-1e-7, 0.02, "0.000 ± 0.020"),
        (1.372512e-9, 1.44e-12, "1.3725e-09 ± 1.4e-12"),
        (3.21987e20, 4.5e17, "3.2199e+20 ± 4.5e+17"),
        (0.25, 0.0, "0.25"),
    ],
)
def test_an_estimate_shows_the_digits_that_its_error_supports(value, error, text):
    figure = estimate(value, error)
    assert repr(figure) == str(figure) == f"{figure}" == text


def test_an_estimate_serves_as_a_number():
    assert (float(estimate(0.125, 0.01)), f"{estimate(0.125, 0.01):.1%}") == (0.125, "12.5%")


@pytest.fixture
def job():
    return mcrisk.Job(
        {
            "kind": "var",
            "status": "succeeded",
            "request": {"positions": [{"asset": "<b>&"}] * 70},
            "result": {
                "var": [dict(estimate(12.5, 0.25))],
                "contributions": [estimate(1.0, 0)] * 70,
            },
            "diagnostics": {"paths": 1000, "seconds": 0.5, "seed": 7, "warnings": ["<i>beware"]},
            "error": None,
        }
    )


def test_a_notebook_gets_a_short_table_in_which_text_stays_text(job):
    page = ElementTree.fromstring(f"<div>{job._repr_html_()}</div>")
    rows = [[cell.text for cell in row] for row in page.iter("tr")]
    assert rows[1] == ["VaR 99%", "12.50 ± 0.25"]
    assert rows[3] == ["0", "<b>&", "1.0000"] and len(rows) == 63
    *_, rest, warning = page.iter("p")
    assert rest.text.startswith("10 more rows") and warning.text == "Warning: <i>beware"


def test_print_shows_every_figure_and_the_warnings(job):
    assert "\n69 " in str(job) and "\n69 " not in repr(job)
    assert str(job).endswith("Warning: <i>beware") and repr(job).endswith("Warning: <i>beware")


@pytest.mark.parametrize(
    ("value", "text"),
    [(9743.0292, "9,743.03"), (0.073196057, "0.073196"), (-2.5e6, "-2,500,000"), (0.25, "0.25")],
)
def test_an_exact_figure_is_printed_to_five_digits_or_to_the_cent(job, value, text):
    exact = mcrisk.Job(job | {"result": {"var": [estimate(value, 0)]}})
    assert str(exact).splitlines()[4].split() == ["VaR", "99%", text]


def test_a_job_with_no_result_prints_its_error(job):
    failed = {"status": "failed", "result": None, "diagnostics": None, "error": {"message": "no"}}
    assert str(mcrisk.Job(job | failed)) == "var: failed\nError: no"


def test_a_job_survives_pickling(job):
    assert str(pickle.loads(pickle.dumps(job))) == str(job)


def test_a_trades_id_cannot_command_a_terminal(job):
    trades = {"\x1b[2J<b>": {"value": estimate(12_345_678_901.25, 0)}}
    book = mcrisk.Job(job | {"result": {"trades": trades}})
    assert str(book).splitlines()[4].split() == ["\\x1b[2J<b>", "12,345,678,901.25"]
    assert "&lt;b&gt;" in book._repr_html_()
