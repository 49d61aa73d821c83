from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES, Workload, plan_batching


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(
    workload=st.builds(Workload, st.integers(1, 10**6), st.floats(1, 1e7), st.floats(1e3, 1e6)),
    grouping=st.sampled_from(["pairs", "strata", "tiles", "replicates"]),
    paths=st.integers(2, 10**5) | st.integers(2, 10**12),
    expected=st.none() | st.integers(4096, 10**9),
    fewest=st.sampled_from([1, 2, 4, 8]),
)
def test_chunks_cover_the_paths_exactly(workload, grouping, paths, expected, fewest):
    batching = plan_batching(
        workload, grouping, paths=paths, expected_paths=expected, min_members=fewest
    )
    chunks = batching.chunks
    assert (batching.units_before(0), batching.units_before(chunks)) == (0, batching.units)
    for chunk in {*range(min(chunks, 50)), chunks - 1}:
        start = batching.units_before(chunk)
        size = batching.units_before(chunk + 1) - start
        assert 0 < size <= batching.max_units
        if batching.replicates:  # Sobol points come in aligned runs of a power of two
            assert size.bit_count() == 1 and start % size == 0

    groups = batching.replicates or batching.units
    min_groups = 2 if grouping == "pairs" else MIN_REPLICATES
    assert groups >= min_groups
    if expected is None:
        assert batching.paths >= paths
    if groups > min_groups:
        assert batching.paths - paths < (1 if expected else batching.paths // groups)


def test_a_long_run_to_a_target_overshoots_by_a_quarter_at_the_most():
    workload = Workload(rows=64, path_nanoseconds=500.0, tile_nanoseconds=1e4)
    batching = plan_batching(
        workload, "replicates", paths=10**9, expected_paths=10**6, min_members=1
    )
    ends = [batching.units_before(chunk) * batching.replicates for chunk in range(1, 60)]
    after_a_quarter_second = [paths for paths in ends if paths * workload.nanoseconds > 2.5e8]
    assert max(later / paths for paths, later in pairwise(after_a_quarter_second)) <= 1.25
    assert ends[0] < 8192 and ends[1] == 2 * ends[0]
