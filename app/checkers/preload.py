"""Warms the process from which the checkers are forked.

Libraries and kernels that load on first use would otherwise be charged to each checker's first
request, in time and in memory.
"""

import importlib

from worker.allocation import loading, tune_allocation


def load_essentials() -> None:
    """Load what no checker can do without. It takes a moment, if the API has been imported."""
    with loading():
        importlib.import_module("app.api")
        import numpy as np
        import scipy.linalg

        from mcrisk.runner import one_blas_thread
        from worker.engine import engine_name

        engine_name()
        one_blas_thread.__enter__()  # for good, since setting the limit costs a small job 2%
        # Each BLAS library reserves a buffer at its first large product, and exits if it cannot.
        matrix = np.ones((256, 256))
        scipy.linalg.blas.dgemm(1.0, matrix @ matrix, matrix)
    tune_allocation()


def load_the_rest() -> None:
    """Check every example, which takes over a second."""
    from mcrisk.examples import examples
    from mcrisk.kinds import KINDS
    from mcrisk.uploads.trade_fields import field_names
    from mcrisk.warm_up import warm_up

    with loading():
        importlib.import_module("mcrisk.files.workbook")
        for name, kind in KINDS.items():
            for example in examples(name).values():
                kind.request_type.parse(example).cost()
        field_names()
        warm_up(0)  # the first price's kernels, for small jobs
