"""Compiled code on disk. The store builds on numba's private classes, so these guard upgrades."""

import importlib.util

import numpy as np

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
