import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import extremal as ex
from tests.helpers import assert_samples_follow, assert_separates, real_counts


@given(
    arrays(
        np.int64,
        st.tuples(st.integers(2, 9), st.integers(1, 7)),
        elements=st.integers(0, 9),
        fill=st.nothing(),
    ),
    st.booleans(),
    st.sampled_from(["auto", "lattice"]),
)
def test_any_small_table_matches_its_own_marginals_and_matrix(counts, duplicate, method):
    counts = counts[:, np.ptp(counts, axis=0) > 0]
    assume(counts.size)
    if duplicate:
        counts = np.column_stack([counts, counts[:, 0]])
    model = ex.fit(counts, method=method).model
    np.testing.assert_allclose(model.correlation(), np.corrcoef(counts.T), rtol=0, atol=1e-8)


@pytest.mark.parametrize("shape", [(3, 12), (6, 12), (10, 14)])
def test_fewer_rows_than_columns(shape):
    counts = np.random.default_rng(0).poisson(20, shape)
    assert ex.fit(counts).error <= 1e-8


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("danish_monthly", "gaussian"),
        ("nmes1988", "gaussian"),
        ("spider", "lattice"),
        ("mite", "lattice"),
    ],
)
def test_real_data(name, method):
    frame = pd.read_csv(real_counts(name))
    result = ex.fit(frame)
    assert (result.status, result.method, result.names) == ("matched", method, tuple(frame))
    assert result.attempts[0].status == "outside_family"
    np.testing.assert_allclose(result.model.correlation(), frame.corr(), rtol=0, atol=1e-8)
    assert_samples_follow(result.model, 200_000)


def test_negative_binomials_cannot_carry_the_spider_matrix():
    frame = pd.read_csv(real_counts("spider"))
    result = ex.fit(frame, "negative_binomial")
    assert result.status == "infeasible"
    assert "(Arctperi, Trocterr)" in result.reason
    pair = [result.marginals[result.names.index(name)] for name in ("Arctperi", "Trocterr")]
    assert_separates(
        result.certificate, result.target, ex.transport_measure(pair, (0, 1)).objective
    )
    nearest = ex.fit(frame, "negative_binomial", nearest=True)
    assert nearest.status == "nearest"
    assert nearest.error < 0.05


def test_auto_chooses_by_dispersion():
    rng = np.random.default_rng(1)
    counts = [rng.poisson(4, 500), rng.negative_binomial(2, 0.3, 500), rng.binomial(6, 0.6, 500)]
    laws = ex.fit(np.transpose(counts), "auto").marginals
    assert list(map(type, laws)) == [ex.Poisson, ex.NegativeBinomial, ex.Finite]
    assert (laws[1].mean, laws[1].variance) == (counts[1].mean(), counts[1].var())


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([2, 2, 2], "Column b is constant at 2"),
        ([1, np.nan, 2], "position 1 of column b is missing"),
        (pd.array([1, None, 2], dtype="Int64"), "position 1 of column b is missing"),
        ([1, 2, -9], "position 2 of column b is negative"),
        ([1, 2.5, 2], "not a whole number"),
        (["x", "y", "z"], "Column b holds"),
        ([1, 2, 1], "Column b has mean 1.333 and variance 0.2222"),
    ],
)
def test_bad_columns_are_named(column, message):
    with pytest.raises(ex.InputError, match=message):
        ex.fit(pd.DataFrame({"a": [0, 1, 9], "b": column}), "negative_binomial")


def test_a_year_column_is_not_taken_for_counts():
    with pytest.raises(ex.InputError, match="Column Year looks like a label"):
        ex.fit(pd.DataFrame({"Year": [2001, 2002, 2003], "storms": [1, 0, 4]}))
