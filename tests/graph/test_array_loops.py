import numpy as np
import pytest

from mcrisk.graph.array_loops import LoopRunner, Opcode, loop_scratch

NUMPY = {
    Opcode.COPY: np.positive,
    Opcode.ADD: np.add,
    Opcode.SUBTRACT: np.subtract,
    Opcode.MULTIPLY: np.multiply,
    Opcode.DIVIDE: np.divide,
    Opcode.EXCEEDS: np.greater,
    Opcode.MAXIMUM: np.maximum,
    Opcode.MINIMUM: np.minimum,
    Opcode.WHERE: np.where,
}


def run(*loops):
    LoopRunner(loops, loop_scratch())()


def awkward(generator, shape):
    """An array of this shape with zeros, NaNs and infinities, and perhaps odd strides."""
    numbers = [0.0, np.nan, np.inf, -np.inf, *generator.normal(size=20)]
    steps = generator.choice([1, 1, 1, 2, -1], len(shape))
    array = generator.choice(numbers, np.abs(steps) * shape)
    array = np.asfortranarray(array) if generator.random() < 0.2 else array
    return array[tuple(slice(None, None, step) for step in steps)]


@pytest.mark.parametrize("opcode", NUMPY)
def test_any_shapes_and_strides_give_numpys_result(opcode):
    generator, function = np.random.default_rng(0), NUMPY[opcode]
    for _ in range(300):
        shape = generator.choice([0, 1, 1, 2, 3, 5], generator.integers(1, 5))
        shape[generator.integers(len(shape))] = generator.choice([1, 7, 64, 1100])
        shapes = [
            np.where(generator.random(len(shape)) < 0.3, 1, shape)[generator.integers(len(shape)) :]
            for _ in range(getattr(function, "nin", 3))
        ]
        out, operands = awkward(generator, shape), [awkward(generator, s) for s in shapes]
        run((opcode, out, operands))
        with np.errstate(all="ignore"):
            assert np.array_equal(out, np.broadcast_to(function(*operands), shape), equal_nan=True)


@pytest.mark.parametrize("shape", [(1, 8), (9, 1), (4, 3, 1), (9, 2, 40), (3, 1500)])
def test_rows_are_taken_in_order(shape):
    rows = awkward(np.random.default_rng(0), np.array(shape))
    with np.errstate(all="ignore"):
        for opcode, function in [
            (Opcode.ADD_INTO, np.add),
            (Opcode.MAXIMUM_INTO, np.maximum),
            (Opcode.MINIMUM_INTO, np.minimum),
        ]:
            out = rows[0].copy()
            run((opcode, out, [rows[1:]]))
            np.testing.assert_array_equal(out, function.accumulate(rows)[-1])
        sums = rows.copy()
        run((Opcode.ADD, sums[1:], [sums[:-1], rows[1:]]))
        np.testing.assert_array_equal(sums, rows.cumsum(axis=0))


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not broadcast"):
        run((Opcode.COPY, np.empty((3, 4)), [np.ones((2, 4))]))
