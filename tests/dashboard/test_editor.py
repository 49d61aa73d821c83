"""The JSON editor, in Chromium."""

import json

import pytest
from playwright.sync_api import expect

import mcrisk
from mcrisk.kinds import KINDS
from tests.dashboard.steps import MARKUP, chart, edit, edited, editor, replace_text
from tests.support.prices import price_file


def test_it_starts_from_each_kinds_example(page):
    for kind in KINDS:
        edit(page, kind)
        assert json.loads(edited(page)) == mcrisk.example(kind)


@pytest.mark.parametrize(
    ("old", "new", "field", "marked"),
    [
        ('"quantity": -400', '"quantity": "many"', "positions.1.quantity", '"quantity"'),
        ('"maturity": 0.5', '"maturty": 0.5', "positions.1.product.maturty", '"maturty"'),
        ("[0.3, 0.2]", "[0.3, -0.2]", "market.volatilities.1", "-0.2"),
        ('"rate": 0.04', '"rate": 4%', "body", "%"),
    ],
)
def test_an_error_is_marked_at_its_field(page, old, new, field, marked):
    edit(page, "var")
    replace_text(page, text := edited(page).replace(old, new))
    page.keyboard.press("Control+Enter")
    expect(page.locator("#errors button")).to_have_text(field)
    expect(page.locator(".cm-lintRange-error").first).to_contain_text(marked)
    assert editor(page, "view.state.selection.main.head") == text.index(new) + new.index(marked)


def test_text_that_is_not_json_is_marked_while_it_is_typed(page):
    edit(page, "cds")
    replace_text(page, '{"rate": 0.04 "maturity": 5}')
    expect(page.locator(".cm-lint-marker-error")).to_have_count(1)
    replace_text(page, '{"rate": 0.04, "maturity": 5}')
    expect(page.locator(".cm-lint-marker-error")).to_have_count(0)


@pytest.mark.parametrize(
    ("kind", "text", "typed", "offered", "completed"),
    [
        ("price", '{"model": {|}}', '"', ["type"], '"type": '),
        ("price", '{"model": {"type": |}}', '"hest', ["heston"], '"heston"'),
        ("price", '{"model": {|, "type": "heston", "rho": 0}}', '"r', ["rate"], '"rate": '),
        ("book-price", '{"trades": [{}, {"type": "swap", "side": |}]}', "p", ["payer"], '"payer"'),
        ("book-cva", '{"netting_sets": {"a": {|}}}', '"wro', ["wrong_way"], '"wrong_way": '),
    ],
)
def test_fields_and_keywords_are_completed(page, kind, text, typed, offered, completed):
    edit(page, kind)
    replace_text(page, text.replace("|", ""))
    editor(page, f"view.dispatch({{ selection: {{ anchor: {text.index('|')} }} }})")
    page.keyboard.type(typed)
    expect(page.locator(".cm-completionLabel")).to_have_text(offered)
    page.locator(".cm-completionLabel").click()
    assert edited(page) == text.replace("|", completed)


def choose(page, content, name="prices.csv"):
    file = {"name": name, "mimeType": "text/csv", "buffer": content}
    page.get_by_label("Choose a price file").set_input_files(file)


def test_an_ambiguous_price_file_is_settled_and_run(page):
    edit(page, "var")
    choose(page, price_file(["A", MARKUP], ambiguous=True), f"{MARKUP}.csv")
    expect(page.locator(".upload .bad")).to_contain_text("date_order")
    page.get_by_label("Date order", exact=True).select_option("day_first")
    expect(page.locator(".upload")).to_contain_text(
        f"144 dates from 2024-01-01 to 2024-12-12, of A, {MARKUP}."
    )
    assert page.locator("main img").count() == 0
    page.get_by_role("button", name="Run").click()
    expect(page.locator("h1")).to_contain_text("succeeded")
    assert chart(page, "Contributions", "data.labels") == ["A [0]", f"{MARKUP} [1]"]


def test_a_vendors_file_of_one_ticker_gives_one_position(page):
    edit(page, "var")
    choose(page, price_file(["Open", "High", "Low", "Close", "Adj Close", "Volume"]))
    expect(page.locator(".upload")).to_contain_text("144 dates")
    assert [held["asset"] for held in json.loads(edited(page))["positions"]] == ["Adj Close"]
