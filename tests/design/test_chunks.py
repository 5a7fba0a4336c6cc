"""Numbers from a chunked column, against NumPy's own indexing."""

import hashlib

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from obligor_service.design.fingerprint import fingerprint_of
from obligor_service.design.frame import Frame

CHUNKS = st.lists(st.lists(st.none() | st.integers(0, 1), max_size=6), max_size=6)
KINDS = st.sampled_from([pa.float64(), pa.float32(), pa.int64(), pa.uint8(), pa.bool_()])
SLICES = st.builds(slice, st.integers(0, 12), st.integers(0, 40), st.integers(1, 7))


@given(CHUNKS, KINDS, SLICES, SLICES, st.integers(0, 99))
def test_any_selection(chunks, kind, outer, inner, seed):
    column = pa.chunked_array(chunks, pa.int64()).cast(kind)
    whole = np.array([value for chunk in chunks for value in chunk], float)
    frame = Frame({"x": column}, len(whole))
    np.testing.assert_array_equal(frame.take(outer).take(inner).numbers("x"), whole[outer][inner])
    rows = np.random.default_rng(seed).permutation(len(whole[outer]))[:5]
    np.testing.assert_array_equal(frame.take(outer).take(rows).numbers("x"), whole[outer][rows])


@given(st.lists(st.sampled_from([0, 3, 5_000, 70_000]), min_size=1, max_size=5), st.booleans())
def test_stretches_and_the_fingerprint_do_not_depend_on_the_chunks(lengths, gaps):
    values = np.random.default_rng(0).integers(-1, 3, sum(lengths)) * -0.5  # With some -0.
    values[::7] = np.nan if gaps else 1
    chunks = np.split(values, np.cumsum(lengths)[:-1])
    column = pa.chunked_array([pa.array(chunk, from_pandas=True) for chunk in chunks])
    frame = Frame({"x": column}, len(values))
    np.testing.assert_array_equal(np.concatenate([[], *frame.stretches("x")]), values)
    by_hand = hashlib.sha256(b"x\0" + hashlib.sha256((values + 0.0).data).digest()).hexdigest()
    assert fingerprint_of(frame, ["x"]) == by_hand
