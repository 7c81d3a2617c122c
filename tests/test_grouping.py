"""Groups against plain Python, and the garbage collector's switch."""

import gc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vmploc import InputError, read_survey
from vmploc.core.arrays import by_key, components


@given(st.lists(st.integers(-3, 3)))
def test_entries_by_key(keys):
    expected = [[i for i, own in enumerate(keys) if own == key] for key in sorted(set(keys))]
    assert [part.tolist() for part in by_key(np.array(keys))] == expected


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7))))
def test_components_against_powers_of_the_adjacency(pairs):
    ends, joined = np.array(pairs, dtype=int).reshape(-1, 2), np.eye(8)
    joined[tuple(ends.T)] = joined[tuple(ends.T[::-1])] = 1
    label = components(ends, 8)
    assert ((label[:, None] == label) == (np.linalg.matrix_power(joined, 8) > 0)).all()


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_a_read_that_fails_leaves_the_garbage_collector_as_it_was(switch, tmp_path):
    switch()
    try:
        with pytest.raises(InputError):
            read_survey(tmp_path / "missing.csv")
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()
