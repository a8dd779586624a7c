"""A certificate verifies, and one that was changed does not."""

import itertools
import json
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import extremal as ex
from extremal.marginals.components import Components
from extremal.proofs.bounds import PROOFS, Claim
from extremal.proofs.check import moments_of
from extremal.proofs.pairs import pair_ranges
from extremal.proofs.search import greatest
from tests.helpers import (
    ROOT,
    all_equal,
    extreme_correlations,
    highest_over_joint_laws,
    poissons,
    run_command,
    symmetric,
)

COIN = ex.Finite([0, 1], [0.5, 0.5])
UNEVEN = [ex.Finite([0, 1, 3.5], [p, 0.2, 0.8 - p]) for p in (0.4, 0.45, 0.5)]
FREE = np.nan


def events(size, p):
    return [ex.Finite([0, 1], [1 - p, p])] * size


def in_a_later_block(target):
    whole = np.where(np.eye(len(target) + 2), 1, FREE)
    whole[2:, 2:] = target
    return whole


CASES = {
    "pair": (poissons(0.5, 0.5, 3), symmetric(-0.6, 0, 0), {}),
    "variance": (poissons(20, 30, 40, 50), all_equal(4, -0.4), {}),
    "variance, free": (poissons(*[50] * 4), symmetric(0.9, FREE, -0.9, 0.9, FREE, 0.9), {}),
    "whole sum": (events(11, 0.3), all_equal(11, -0.095), {"method": "lattice"}),
    "potentials": ([COIN, COIN, *UNEVEN], in_a_later_block(all_equal(3, -0.47)), {}),
    "shocks": (poissons(1, 2, 3), symmetric(0.6, 0.5, 0), {"method": "common_shock"}),
    "sign search": (poissons(*[20] * 5), all_equal(5, -0.22), {"solver": "phase_one"}),
    "odd sum": (poissons(20, 20, 20), all_equal(3, -0.45), {"method": "extreme"}),
    "odd cycle": (
        poissons(*[20] * 4),
        symmetric(0.6, FREE, -0.6, 0.6, FREE, 0.6),
        {"method": "extreme"},
    ),
    "pair, Kendall": ([COIN, stats.gamma(2)], all_equal(2, 0.8), {"kind": "kendall"}),
    "pair, continuous": ([stats.expon(), stats.gamma(2)], all_equal(2, -0.9), {}),
    "potentials, ranks": (poissons(0.6, 0.7, 0.8), all_equal(3, -0.48), {"kind": "spearman"}),
}
each_case = pytest.mark.parametrize("name", CASES)


@cache
def certificate(name):
    marginals, target, options = CASES[name]
    return ex.calibrate(marginals, target, **options).certificate


def verifies(name, **changes):
    return replace(certificate(name), **changes).verify(*CASES[name][:2])


def test_every_kind_of_proof_has_a_case():
    assert set(PROOFS) <= set(CASES)


@each_case
def test_a_certificate_verifies_and_survives_a_file(name, tmp_path):
    assert certificate(name).evidence["proof"] == name.partition(",")[0]
    assert verifies(name) is True
    ex.save(certificate(name), tmp_path / "proof.npz")
    loaded = ex.load(tmp_path / "proof.npz")
    assert loaded.verify(*CASES[name][:2])
    assert (loaded.bound, loaded.reason) == (certificate(name).bound, certificate(name).reason)


@each_case
def test_a_lowered_bound_or_heavier_weights_do_not(name):
    proof = certificate(name)
    assert verifies(name, bound=proof.bound - 1e-6) is False
    target = np.nan_to_num(CASES[name][1])
    heavier = proof.weights + 0.1 * np.sign(target) * (proof.weights != 0)
    assert not verifies(name, weights=heavier, bound=proof.bound - 0.05 * ("pair" in name))


def changed(value):
    if isinstance(value, list):
        return [changed(value[0]), *value[1:]]
    spoilt = np.array(value)
    spoilt.flat[0] += 1
    return spoilt


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("variance", "vectors"),
        ("whole sum", "coefficients"),
        ("potentials", "potentials"),
        ("potentials", "knots"),
        ("shocks", "potentials"),
        ("sign search", "core"),
        ("odd sum", "coefficients"),
        ("odd cycle", "cycle"),
    ],
)
def test_changed_evidence_does_not(name, key):
    evidence = certificate(name).evidence
    assert not verifies(name, evidence=evidence | {key: changed(evidence[key])})


@each_case
def test_damaged_evidence_is_refused_without_an_error(name):
    evidence = certificate(name).evidence
    for key, junk in itertools.product(set(evidence) - {"kind"}, ["x", None, [np.nan], [[]]]):
        assert not verifies(name, evidence=evidence | {key: junk}), (key, junk)
        assert not verifies(name, evidence={k: v for k, v in evidence.items() if k != key})
    assert not verifies(name, evidence=evidence | {"components": evidence["components"][1:]})
    assert not verifies(name, bound=np.nan)


@each_case
def test_other_marginals_or_another_target_do_not(name):
    marginals, target, _ = CASES[name]
    assert not certificate(name).verify(poissons(*[70] * len(marginals)), target)
    assert not certificate(name).verify(marginals, np.eye(len(target)))
    assert not certificate(name).verify(marginals, np.where(np.eye(len(target)), 1, FREE))
    assert not certificate(name).verify([*marginals, COIN], -0.01)


@pytest.mark.parametrize("name", ["pair", "whole sum", "potentials", "shocks"])
def test_it_is_the_bound_that_fails_for_marginals_that_can_match(name):
    """Even if the evidence is made out to them."""
    marginals, target, _ = CASES[name]
    others = poissons(*([3, 1.5, 1] if name == "shocks" else [70] * len(marginals)))
    if name != "shocks":
        assert ex.calibrate(others, target, "smooth").status == "matched"
    evidence = certificate(name).evidence
    tables = [Components(others).tables[j] for j in evidence["components"]]
    forged = replace(certificate(name), evidence=evidence | {"moments": moments_of(tables)})
    holds, reason = forged._ruling(others, target, None)
    assert not holds
    assert "supports a bound" in reason


def test_a_certificate_of_three_parts_is_still_made_and_saved(tmp_path):
    proof = certificate("pair")
    bare = ex.Certificate(proof.weights, proof.bound, proof.reason)
    ex.save(bare, tmp_path / "bare.npz")
    assert ex.load(tmp_path / "bare.npz").verify(*CASES["pair"][:2]) is False


def test_a_search_says_that_it_may_be_slow():
    seen = []
    certificate("sign search").verify(*CASES["sign search"][:2], progress=seen.append)
    assert "may be slow" in seen[0].stage


@pytest.mark.parametrize("method", ["extreme", "lattice"])
def test_the_certificate_of_a_reach_verifies_beyond_it(method):
    for marginals, target in (
        ([COIN] * 3, all_equal(3, -0.45)),
        (poissons(0.2, 1), all_equal(2, 0.9)),
    ):
        assert ex.reach(marginals, target, method=method).certificate.verify(marginals, target)


@pytest.mark.parametrize("name", PROOFS)
def test_saved_certificates_still_verify(name):
    saved = ex.load(
        ROOT / "tests" / "fixtures" / "certificates-v3" / f"{name.replace(' ', '_')}.npz"
    )
    assert saved.verify(*CASES[name][:2])


@given(st.integers(0, 10**6))
def test_no_evidence_supports_a_false_bound(seed):
    rng = np.random.default_rng(seed)
    laws = [ex.Finite(np.sort(rng.choice(6, 3, False)), rng.dirichlet([2] * 3)) for _ in range(3)]
    b = rng.integers(-2, 3, 3)
    weights = rng.choice([0, 0.2]) * symmetric(*rng.normal(size=3)) - np.outer(b, b)
    np.fill_diagonal(weights, 0)
    evidence = {
        "vectors": b[None] + rng.normal(0, 0.1, (2, 3)),
        "coefficients": b,
        "knots": [np.sort(rng.normal(0, 2, 3)) for _ in laws],
        "potentials": list(rng.normal(size=(3, 3))),
        "core": rng.integers(3, size=2),
        "shifts": rng.normal(size=3),
        "cycle": rng.integers(3, size=4),
        "guesses": rng.choice([-1, 1], 4),
    }
    highest = {
        "joint law": highest_over_joint_laws(laws, weights),
        "mixture of extreme measures": (extreme_correlations(laws) * weights).sum((1, 2)).max(),
    }
    claim = Claim(weights, Components(laws).tables, "pearson", evidence)
    for name, proof in PROOFS.items():
        if proof.covers in highest:
            assert proof.bound(claim) >= highest[proof.covers] - 1e-9, name


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_the_plain_search_agrees_with_brute_force(size, seed):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.normal(size=(size, size)), 1)
    weights += weights.T
    values = [rng.normal(size=rng.integers(1, 4)) for _ in range(size)]
    bonuses = [rng.normal(size=len(own)) for own in values]
    points, extras = (np.array(list(itertools.product(*part))) for part in (values, bonuses))
    best = (((points @ weights) * points).sum(axis=1) + extras.sum(axis=1)).max()
    assert greatest(weights, values, bonuses, lambda share: None) == pytest.approx(best, abs=1e-12)


@pytest.mark.parametrize("kind", ["pearson", "spearman", "kendall"])
def test_the_plain_pair_bounds_agree_with_the_fast_ones(kind):
    laws = [
        *poissons(1e-6, 3, 1e6),
        ex.NegativeBinomial(2, 400),
        COIN,
        stats.gamma(2),
        stats.norm(),
    ]
    found = pair_ranges(Components(laws, kind=kind).tables, kind)
    for plain, fast in zip(found, ex.correlation_bounds(laws, kind=kind), strict=True):
        # The fast Kendall bounds subtract chances near 1, which costs the rare count some digits.
        atol = 1e-11 if kind == "kendall" else 1e-13
        np.testing.assert_allclose(plain + np.eye(len(laws)), fast, rtol=0, atol=atol)


def test_the_commands_save_and_check_a_certificate(tmp_path):
    run = partial(run_command, cwd=tmp_path)
    (tmp_path / "m.csv").write_text(
        "name,distribution,mean\na,poisson,20\nb,poisson,20\nc,poisson,20\n"
    )
    (tmp_path / "model.npz").write_text("an earlier model")
    made = run("calibrate", "m.csv", "-0.45", "--solver", "phase_one", "-o", "model.npz")
    assert made.code == 3
    assert "model.certificate.npz" in made.out
    assert (tmp_path / "model.npz").read_text() == "an earlier model"

    checked = run("check", "model.certificate.npz", "m.csv", "-0.45")
    assert checked.code == 0
    assert "may be slow" in checked.out
    assert "The certificate holds. No mixture of extreme measures" in checked.out
    refused = run("check", "model.certificate.npz", "m.csv", "-0.1", "--json")
    assert (refused.code, json.loads(refused.out)["holds"]) == (4, False)

    assert "is a certificate" in run("simulate", "model.certificate.npz").err
    run("calibrate", "m.csv", "0.1", "-o", "model.npz")
    assert "is a model" in run("check", "model.npz", "m.csv", "0.1").err
