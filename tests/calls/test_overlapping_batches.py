"""A stream's neighbouring batches are computed at once, and a caller must never be able to tell."""

import queue

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import obligor
from checks import close, refused
from obligor import codec
from obligor.v1.projection_pb2 import TermStructureProjectionRequest
from obligor.v1.score_pb2 import ScorePanelRequest
from servers import typed_in

# A long batch is followed by short ones, which finish first.
SIZES = [50_000, 3, 1, 40_000, 2, 7]
BOOK = pd.DataFrame({"x": np.random.default_rng(0).normal(size=sum(SIZES))})
BOOK["branch"] = np.arange(len(BOOK)) % 5
LOSSES = {"horizon": 30, "ead": 100, "lgd": 0.5, "segments": "branch"}


def batches(book=BOOK):
    ends = np.cumsum(SIZES)
    return (book[end - size : end] for size, end in zip(SIZES, ends, strict=True))


def test_results_keep_their_order_and_totals_their_bits_on_any_threads():
    results = []
    for threads in (1, 4):
        with obligor.local(flags=[f"--threads={threads}"]) as client:
            model = typed_in(client, "m", -5)
            close(client.score(model, batches()).pd, expit(BOOK.x - 5), 1e-13)
            results.append(client.project(model, batches(), **LOSSES))
    ecl = 50 * (1 - (1 - expit(BOOK.x - 5)) ** 30)
    assert results[1].loans.id.tolist() == list(range(len(BOOK)))
    close(results[1].loans.ecl, ecl, 1e-10)
    close(results[1].segments.ecl, ecl.groupby(BOOK.branch).sum(), 1e-12)
    close(results[1].portfolio.ecl.sum(), ecl.sum(), 1e-12)
    for table in ("loans", "portfolio", "totals", "segments"):
        pd.testing.assert_frame_equal(*(getattr(one, table) for one in results), check_exact=True)


@pytest.mark.parametrize("bad", [[49_999, 50_000], [90_003, 90_005]])
def test_a_strict_call_names_its_first_bad_row(client, name, bad):
    model, book = typed_in(client, name), BOOK.copy()
    book.loc[bad, "x"] = np.nan
    with refused("ROW_FAILED", f"Row {bad[0] + 1:,}:"):
        client.score(model, batches(book), strict=True)
    with refused("ROW_FAILED", f"Row {bad[0] + 1:,}:"):
        client.project(model, batches(book), strict=True, **LOSSES)


@pytest.mark.parametrize("projecting", [False, True])
def test_a_caller_may_wait_for_each_answer_before_it_sends_more(client, stub, name, projecting):
    model, sent = typed_in(client, name), queue.SimpleQueue()
    if projecting:
        method, field, column = stub.StreamTermStructureProjection, "loans", "pd_lifetime"
        request = TermStructureProjectionRequest(model=model.ref, horizon=1)
    else:
        method, field, column = stub.StreamScorePanel, "rows", "pd"
        request = ScorePanelRequest(model=model.ref)
    replies = method(iter(sent.get, None), timeout=60)
    for x in range(5):
        sent.put(codec.attach(request, **{field: pa.table({"x": [x]})}))
        close(codec.decode(getattr(next(replies), field))[column], [expit(x - 2)], 1e-13)
    sent.put(None)
    assert not any(reply.HasField(field) for reply in replies)


@given(st.integers(2, 3_000), st.integers(1, 30_000))
def test_a_table_splits_evenly_and_whole(rows, size):
    parts = list(codec.split(pa.table({"x": np.arange(rows)}), size))
    assert pa.concat_tables(parts)["x"].to_pylist() == list(range(rows))
    assert all(part.nbytes <= size or len(part) == 1 for part in parts)
    assert len(parts[0]) - len(parts[-1]) < len(parts)
