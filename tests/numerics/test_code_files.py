"""Compiled code on disk. The store builds on numba's private classes, so these guard upgrades."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest

from mcrisk.numerics import jit

SOURCE = """
def total(x):
    found = 0.0
    for i in range(len(x)):
        found += {} * x[i]
    return found
"""


def as_a_new_process_would(path):
    specification = importlib.util.spec_from_file_location(__name__, path)
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    module.total.__module__ = "numpy"  # numba looks the module up by name
    return jit.kernel(module.total)


def test_each_signature_finds_its_own_code_and_an_edit_finds_none(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    path, x = tmp_path / "sums.py", np.arange(10.0)
    path.write_text(SOURCE.format(1))
    assert as_a_new_process_would(path)(x) == 45
    assert as_a_new_process_would(path)(x[::2]) == 20
    assert not list(tmp_path.rglob("*.nbi")), "an index would be raced for"

    later = as_a_new_process_would(path)
    assert (later(x[::2]), later(x)) == (20, 45)
    assert (later.stats.cache_hits.total(), later.stats.cache_misses.total()) == (2, 0)

    path.write_text(SOURCE.format(10))
    assert as_a_new_process_would(path)(x) == 450


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-9], flip_a_bit])
def test_a_damaged_file_is_compiled_again_and_replaced(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    path, x = tmp_path / "sums.py", np.arange(10.0)
    path.write_text(SOURCE.format(1))
    as_a_new_process_would(path)(x)
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(damage(code.read_bytes()))

    for misses in (1, 0):
        total = as_a_new_process_would(path)
        assert (total(x), total.stats.cache_misses.total()) == (45, misses)


def test_an_empty_file_of_generated_source_is_written_again(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    source = SOURCE.format(3)
    path = Path(sys.modules.pop(jit.load_generated(source).__name__).__file__)
    path.write_text("")
    assert jit.load_generated(source).total([1, 2]) == 9
    assert path.read_text() == source
