"""Tables of every kind, and files and iterators that are never whole in memory."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.special import expit

import obligor
from checks import close, refused
from obligor import codec
from obligor.files import decoding, delimited, reading, typed
from obligor.tables import Parts

ROWS = 24_000
SPEC = obligor.Hazard("y ~ x + C(kind, levels=['a', 'b'])", id="loan", period="year")
COEFFICIENTS = {"Intercept": -3, "x": 0.5, "kind[b]": 1}


@pytest.fixture(scope="module")
def model(client):
    return client.import_model("streamed", SPEC, COEFFICIENTS)


@pytest.fixture(scope="module")
def book():
    """Only its last rows show that `loan` has leading zeros and that `x` is not whole."""
    random = np.random.default_rng(3)
    x = random.integers(-2, 3, ROWS).astype(object)
    x[-1] = 0.25
    loan = [*map(str, range(1, ROWS)), "007"]
    kind = random.choice(["a", "b"], ROWS)
    return pd.DataFrame({"loan": loan, "x": x, "kind": kind, "balance": 100.0, "note": "unused"})


def true_pd(book):
    return expit(-3 + 0.5 * book.x.astype(float) + (book.kind == "b"))


@pytest.fixture(params=["csv", "parquet"])
def path(request, book, tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 20_000)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 60_000)
    monkeypatch.setattr(reading, "_BLOCKS_HELD", 1)
    monkeypatch.setattr(typed, "BATCH_ROWS", 5_000)
    file = tmp_path / f"book.{request.param}"
    getattr(book, f"to_{request.param}")(file, index=False)
    assert len(list(Parts(file))) > 3
    return file


def test_scoring_from_file_to_file(client, model, book, path):
    out = path.with_stem("scores")
    returned = client.score(model, path, output=out)
    assert (len(returned), returned.attrs["rows"], returned.attrs["failed_rows"]) == (0, ROWS, 0)
    scores = obligor.read_table(out)
    assert scores.loan.tolist() == book.loan.tolist()
    close(scores.pd, true_pd(book), 1e-13)


def test_projecting_from_a_file_keeps_only_the_totals(client, model, book, path):
    loans, curves = [], path.with_stem("curves")
    result = client.project(
        model, path, maturity=2, ead="balance", lgd=0.5, output=loans.append, curves_output=curves
    )
    ecl = 50 * (1 - (1 - true_pd(book)) ** 2)
    assert result.loans is result.curves is None
    assert len(loans) > 3
    close(pd.concat(loans).ecl, ecl, 1e-12)
    close(result.totals.ecl, [ecl.sum()], 1e-12)
    assert len(obligor.read_table(curves)) == 2 * ROWS


def test_a_file_uploads_in_parts_of_one_schema(client, path):
    assert client.upload(path).rows == ROWS


def test_an_alias_that_moves_during_a_stream_changes_nothing(client, name, book):
    client.set_alias(client.import_model(name, SPEC, COEFFICIENTS))
    other = client.import_model(name, SPEC, COEFFICIENTS | {"Intercept": 0})

    def batches():
        client.set_alias(other)
        yield from (book[:10], pl.DataFrame(book[10:20].to_dict("list")))

    scores = client.score(name, batches())
    assert scores.attrs["model"] == f"{name}@1"
    close(scores.pd, true_pd(book[:20]), 1e-13)


def test_a_failure_in_a_late_batch_leaves_no_file(client, model, book, tmp_path):
    with refused("BAD_TABLE", "'x'", "batch 2"):
        client.score(model, iter([book[:5], book[-1:]]), output=tmp_path / "out.csv")
    with refused("NO_ROWS"):
        client.score(model, iter([]), output=tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_an_iterator_is_never_sent_twice(book):
    parts = Parts(iter([book, book]))
    next(iter(parts))
    with refused("UNAVAILABLE"):
        iter(parts)


def test_only_the_columns_that_are_read_are_sent(client, model, book, monkeypatch):
    sent, write = set(), codec._write_stream
    monkeypatch.setattr(codec, "_write_stream", lambda t: sent.update(t.column_names) or write(t))
    shouted = book.rename(columns=str.upper)
    close(client.score(model, shouted).pd, true_pd(book), 1e-13)
    assert sent == {"LOAN", "X", "KIND"}
    client.project(model, shouted, horizon=1, ead="balance", lgd=0.5)
    assert sent == {"LOAN", "X", "KIND", "BALANCE"}
    with refused("UNKNOWN_COLUMN", "Did you mean 'balance'"):
        client.project(model, book, horizon=1, ead="balanse", lgd=0.5)
    with refused("UNKNOWN_COLUMN", "'note'"):
        client.score(model, book.drop(columns="x"))


PLAIN = pd.DataFrame({"x": [0.1, None, 2], "kind": ["a", "b", "b"]}, index=[5, 5, 1])
DECIMALS = [decimal.Decimal("0.10"), None, decimal.Decimal("2.00")]
TABLES = {
    "nullable": PLAIN.convert_dtypes(),
    "arrow-backed": PLAIN.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": PLAIN.astype("category"),
    "decimal": PLAIN.assign(x=DECIMALS),
    "sparse": PLAIN.astype({"x": pd.SparseDtype()}),
    "odd unused columns": PLAIN.assign(band=pd.cut([1, 2, 3], 2), any=[{}, 2**70, "a"]),
    "polars": pl.DataFrame({"x": DECIMALS, "kind": ["a", "b", "b"]}),
    "polars categorical": pl.from_pandas(PLAIN).cast({"kind": pl.Categorical}),
    "batch reader": pa.Table.from_pandas(PLAIN).to_reader(2),
}


@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table_scores_alike(client, model, kind):
    scores = client.score(model, TABLES[kind])
    assert scores.error.notna().tolist() == [False, True, False]
    close(scores.pd.dropna(), expit([-2.95, -1]), 1e-14)
    if isinstance(TABLES[kind], pd.DataFrame):
        assert scores.index.tolist() == [5, 5, 1]
