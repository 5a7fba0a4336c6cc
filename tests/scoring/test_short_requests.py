"""A short request in plain columns skips Arrow, and must not differ from one that does not."""

import grpc
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, ndtr

import obligor
from checks import close
from obligor import codec
from obligor.v1.score_pb2 import ScoreOptions, ScorePanelRequest
from obligor.v1.table_pb2 import Column, Table
from servers import typed_in

INVERSES = {"logit": expit, "probit": ndtr, "cloglog": lambda eta: -np.expm1(-np.exp(eta))}
VALUES = {
    "loan": [[" 007", "1.0", "TRUE"], [1, 2**60], [1.5, None]],
    "x": [[0.5, -2.0, 9.0], [1, 0], ["1e-1", " 2", "none", ""], [True], [float("nan"), 1.0, None]],
    "kind": [["1", "2.0", " b"], [1, 2], [1.0, 3.0], ["b", "", None]],
}
ROWS = st.integers(1, 3).flatmap(
    lambda rows: st.fixed_dictionaries(
        {
            name: st.sampled_from(pools).flatmap(
                lambda pool: st.lists(st.sampled_from(pool), min_size=rows, max_size=rows)
            )
            for name, pools in VALUES.items()
        }
    )
)


@pytest.fixture(scope="module")
def model(client):
    formula = 'y ~ x + C(kind, levels=["1", "2", "b"])'
    spec = obligor.Hazard(formula, link="linear", id="LOAN", period="quarter")
    terms = {"Intercept": 0.1, "x": 0.2, "kind[2]": 0.1, "kind[b]": 0.3}
    return client.import_model("short", spec, terms)


@given(ROWS)
def test_a_short_request_gets_the_reply_that_a_stream_gets(stub, model, rows):
    table = codec.encode(pa.table(rows), arrow=False)
    request = ScorePanelRequest(model=model.ref, rows=table, options=ScoreOptions(cutoff=0.5))
    [streamed] = stub.StreamScorePanel(iter([request]))
    assert str(stub.ScorePanel(request)) == str(streamed)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ([Column(name="x", numbers=[1]), Column(name="kind", texts=["b", "b"])], "has 2 values"),
        ([Column(name="x", numbers=[1]), Column(name="x", numbers=[1])], "More than one column"),
        ([Column(name="x", numbers=[1], integers=[1])], "more than one of"),
        ([Column(numbers=[1], integers=[1])], "more than one of"),
    ],
)
def test_a_malformed_short_table_is_refused(stub, model, columns, words):
    with pytest.raises(grpc.RpcError) as caught:
        stub.ScorePanel(ScorePanelRequest(model=model.ref, rows=Table(columns=columns)))
    assert words in caught.value.details()


def test_a_linear_pd_above_one_passes_the_cutoff(client, model):
    scores = client.score(model, [{"x": x, "kind": 1} for x in (-9, 0, 9)], cutoff=0.5)
    assert list(scores.predicted_default) == [False, False, True]


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_one_row_gets_the_bits_that_it_gets_among_many(client, stub, name, link):
    spec = obligor.Hazard("y ~ x + log(size) + z + x:z", link=link, period="month")
    terms = {"Intercept": -3.1, "x": 0.7, "log(size)": -0.3, "z": 0.011, "x:z": 1e-3}
    model, random = client.import_model(name, spec, terms), np.random.default_rng(0)
    x = np.append(random.normal(size=150), [-1e4, -1_010, -990, 60, 1e4])
    size, z = random.lognormal(size=len(x)), random.integers(0, 99, len(x))
    rows = pa.table({"x": x, "size": size, "z": z})
    among_many = client.score(model, rows)
    predictor = -3.1 + 0.7 * x[:150] - 0.3 * np.log(size[:150]) + (0.011 + 1e-3 * x[:150]) * z[:150]
    close(among_many.pd[:150], INVERSES[link](predictor), 1e-12)
    for at in range(len(x)):
        request = ScorePanelRequest(model=model.ref, rows=codec.encode(rows[at:][:1], arrow=False))
        alone = codec.decode(stub.ScorePanel(request).rows).to_pylist()[0]
        assert (alone["pd"], alone["pd_12m"]) == (among_many.pd[at], among_many.pd_12m[at])


def test_a_repeated_request_follows_its_alias_and_its_own_options(client, stub, name):
    def scored(**options):
        rows = Table(columns=[Column(name="x", numbers=[0])])
        reply = stub.ScorePanel(ScorePanelRequest(model=name, rows=rows, options=options))
        return reply.model.number, reply.rows.columns[0].numbers[0]

    for number, intercept in enumerate([-2, -1], 1):
        client.set_alias(typed_in(client, name, intercept))
        for _ in range(2):
            close(scored(), [number, expit(intercept)], 1e-14)
            close(scored(pd_floor=0.4), [number, 0.4], 1e-14)
