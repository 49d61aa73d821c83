"""Importing this module warms the process from which the checkers are forked.

Libraries and kernels that load on first use would otherwise be charged to each checker's first
request, in time and in memory.
"""

import gc
import importlib
import signal


def _warm_up() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the API
    gc.disable()
    for module in ("app.api", "app.checkers.process", "mcrisk.files.workbook"):
        importlib.import_module(module)
    import numpy as np
    import scipy.linalg

    from mcrisk.examples import examples
    from mcrisk.kinds import KINDS
    from mcrisk.uploads.trade_fields import field_names
    from worker.allocation import tune_allocation

    for name, kind in KINDS.items():
        for example in examples(name).values():
            kind.request_type.parse(example).cost()
    field_names()
    # Each BLAS library reserves a buffer at its first large product, and exits if it cannot.
    matrix = np.ones((256, 256))
    scipy.linalg.blas.dgemm(1.0, matrix @ matrix, matrix)
    gc.freeze()  # a collection would touch every object, and so unshare the forks' pages
    gc.enable()
    tune_allocation()


_warm_up()
