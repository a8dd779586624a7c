import io
import json
import zipfile

import numpy as np
import pytest
from scipy import stats

import extremal as ex
from extremal.couplings.grouped import GroupedCopula
from extremal.couplings.imitation import Imitation
from extremal.couplings.markov_tree import MarkovTree
from extremal.couplings.pool.model import WeightedPool
from extremal.couplings.structured.block_gaussian import BlockGaussian
from extremal.couplings.structured.clustered import ClusteredCopula
from extremal.couplings.structured.factor_classes import FactorClasses
from extremal.ejd.implicit import ClassMixture, ImplicitMixture
from extremal.storage import model_file
from tests.helpers import ROOT, all_equal, assert_correlation, neutral, symmetric

LAWS = {
    "Poisson": ex.Poisson(3),
    "négative": ex.NegativeBinomial(5, 12),
    "finite": ex.Finite([0, 1, 4], [0.5, 0.3, 0.2]),
    "mixed": ex.MixedPoisson(stats.lognorm(0.5, scale=3)),
    "scipy": stats.binom(20, 0.2),
}
SMALL = [ex.ZeroInflated(ex.Poisson(2), 0.3), LAWS["finite"], stats.bernoulli(0.4)]
MODELS = {
    "extreme_measure": lambda: ex.extreme_measure(LAWS, (0, 1, 1, 0, 1)),
    "extreme_mixture": lambda: ex.calibrate(LAWS, all_equal(5, 0.3), "extreme").model,
    "implicit_mixture": lambda: ImplicitMixture(LAWS, all_equal(5, 0.3)),
    "class_mixture": lambda: ClassMixture(SMALL, [[0.9, -0.5, 0.2], [-1, 0.7, 0], [0.1, 1, -0.8]]),
    "latent_classes": lambda: (
        ex.fit(np.arange(36).reshape(12, 3) ** 2 % 7, shrink=0.2, time_limit=1e-9).model
    ),
    "gaussian_copula": lambda: ex.calibrate(LAWS, all_equal(5, 0.3), "gaussian").model,
    "lattice_table": lambda: ex.calibrate(SMALL, all_equal(3, -0.2), "lattice", "simplex").model,
    "markov_tree": lambda: neutral([*SMALL, SMALL[-1]], all_equal(4, 0.2)),
    "common_shock": lambda: ex.CommonShock([[1, 1, 0], [0, 1, 1]], [0.5, 2], list("abc")),
    "copula": lambda: ex.CopulaCoupling(SMALL, ex.copulas.Frank(3, dimension=3)),
    "poisson_sum": lambda: ex.PoissonSum([MODELS["common_shock"]()] * 2),
    "general_marshall_olkin": lambda: ex.CopulaCoupling(
        SMALL, ex.lifetimes.MarshallOlkin([[1, 1, 0], [0, 1, 1]], [1, 2]).copula
    ),
    "levy_frailty": lambda: ex.CopulaCoupling(
        SMALL, ex.lifetimes.LevyFrailty(ex.lifetimes.StableSubordinator(0.5), 3).copula
    ),
    "imitation": lambda: ex.imitate(np.arange(120).reshape(40, 3) ** 2 % 7).model,
    "clustered_copula": lambda: (
        ex.calibrate(stats.nbinom(2, [0.3, 0.4, 0.5, 0.6]), ex.Clusters([0, 1, 0, 0], 0.3)).model
    ),
    "block_gaussian": lambda: (
        ex.calibrate(
            stats.poisson([2, 2, 5]), ex.Groups(list("aab"), [[-0.2, 0.3], [0.3, 0]])
        ).model
    ),
    "factor_classes": lambda: ex.calibrate(LAWS, ex.Factors([0.5, 0.4, -0.3, 0.2, 0.6])).model,
    "independent": lambda: ex.Independent(SMALL),
    "blocks": lambda: ex.calibrate(SMALL, symmetric(np.nan, 0.4, np.nan)).model,
}


@pytest.fixture
def saved(tmp_path):
    ex.save(MODELS["extreme_mixture"](), tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, data in members.items():
            archive.writestr(member, data)


@pytest.mark.parametrize("kind", MODELS)
def test_a_loaded_model_is_the_saved_one(kind, tmp_path):
    model = MODELS[kind]()
    ex.save(model, tmp_path / "first")
    loaded = ex.load(tmp_path / "first")
    assert (type(loaded), loaded.names) == (type(model), model.names)
    assert list(map(type, loaded.marginals)) == list(map(type, model.marginals))
    np.testing.assert_array_equal(loaded.sample(1000, rng=5), model.sample(1000, rng=5))
    np.testing.assert_allclose(loaded.correlation(), model.correlation(), rtol=0, atol=1e-14)
    ex.save(loaded, tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize("kind", MODELS)
def test_every_kind_of_model_drives_a_process(kind):
    process = ex.BackwardProcess(MODELS[kind]())
    counts = process.simulate(20_000, until=1.5, rng=0).counts_at(1.5)
    assert_correlation(counts, process.correlation(1.5))


@pytest.mark.slow
def test_ranks_and_any_marginals_are_saved_without_their_laws(tmp_path):
    class Own(stats.rv_continuous):
        def _cdf(self, x):
            return x**3

        def _ppf(self, q):
            return np.cbrt(q)

    laws = [Own(a=0, b=1)(), stats.cauchy(), stats.zipf(2), ex.Finite([0.5, 2], [0.4, 0.6])]
    model = ex.calibrate(laws, 0.3, kind="spearman").model
    ex.save(model, tmp_path / "model")
    loaded = ex.load(tmp_path / "model")
    assert (repr(loaded), repr(loaded.marginals)) == (repr(model), repr(model.marginals))
    np.testing.assert_array_equal(loaded.sample(1000, rng=5), model.sample(1000, rng=5))
    np.testing.assert_array_equal(loaded.correlation("kendall"), model.correlation("kendall"))


def test_damage_is_reported_or_harmless(saved):
    whole, expected = saved.read_bytes(), ex.load(saved).sample(50, rng=0)
    for cut in 0, 10, len(whole) // 2, len(whole) - 1:
        saved.write_bytes(whole[:cut])
        with pytest.raises(ex.InputError, match="truncated, damaged or not a model"):
            ex.load(saved)
    for at in range(0, len(whole), 97):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            loaded = ex.load(saved)
        except ex.InputError:
            continue
        np.testing.assert_array_equal(loaded.sample(50, rng=0), expected)


def test_a_newer_file_asks_for_an_upgrade(saved):
    rewrite(saved, "model.json", lambda data: json.dumps({**json.loads(data), "version": 99}))
    with pytest.raises(ex.InputError, match=r"version 99.*Upgrade"):
        ex.load(saved)


def test_a_pickled_array_is_refused(saved):
    stream = io.BytesIO()
    np.save(stream, np.array([{}], dtype=object))
    rewrite(saved, "0.npy", lambda _: stream.getvalue())
    with pytest.raises(ex.InputError, match="allow_pickle"):
        ex.load(saved)


def test_an_interrupted_save_spares_the_old_file(saved, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(np, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ex.save(MODELS["extreme_measure"](), saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


def test_bad_paths(tmp_path):
    with pytest.raises(ex.InputError, match="folder does not exist"):
        ex.save(MODELS["extreme_measure"](), tmp_path / "no" / "model")
    with pytest.raises(ex.InputError, match="No such file"):
        ex.load(tmp_path / "absent")


# Those of version 3 are series and certificates, which have their own tests.
_OTHER_KINDS = ("v3", "series-v4")
FIXTURES = sorted(
    p
    for p in (ROOT / "tests" / "fixtures").rglob("*.npz")
    if not p.parent.name.endswith(_OTHER_KINDS)
)


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_files_of_every_released_version_open_whole(path):
    expected = json.loads((path.parent / "expected.json").read_text("utf-8"))[path.stem]
    model = ex.load(path)
    assert list(model.names) == expected["names"]
    assert list(map(repr, model.marginals)) == expected["marginals"]
    assert model.kind == expected.get("kind", "pearson")
    found = model.correlation(model.kind)
    np.testing.assert_allclose(found, expected["correlation"], rtol=0, atol=1e-12)
    np.testing.assert_allclose(model.sample(6, rng=0), expected["sample"], rtol=1e-12, atol=0)
    if "frame" in expected:
        assert model.sample_frame(12, rng=0).to_csv(index=False) == expected["frame"]
    if "weighted_sums" in expected:  # Of a sample that is longer than one block of draws.
        sums = np.arange(40_000) @ model.sample(40_000, rng=1)
        np.testing.assert_allclose(sums, expected["weighted_sums"], rtol=1e-11, atol=0)


@pytest.mark.parametrize("folder", ["model-v", "release-0.2.0", "release-0.3.0"])
def test_every_kind_of_coupling_has_a_fixture(folder):
    kinds = {type(ex.load(path)) for path in FIXTURES if folder in str(path.relative_to(ROOT))}
    newer = {"release-0.3.0": {Imitation, MarkovTree, WeightedPool}}
    newer["release-0.3.0"] |= {BlockGaussian, ClusteredCopula, FactorClasses}
    newer["release-0.2.0"] = {GroupedCopula, *newer["release-0.3.0"]}
    assert kinds == set(model_file._COUPLINGS.values()) - newer.get(folder, set())


@pytest.mark.parametrize("kind", ["class_mixture", "latent_classes"])
def test_classes_drive_a_process_with_a_time_copula(kind):
    process = ex.BackwardProcess(MODELS[kind](), time_copula=ex.copulas.Frank(8, dimension=3))
    assert_correlation(process.simulate(50_000, rng=0).counts_at(0.5), process.correlation(0.5))


def test_windows_that_do_not_share_out_a_marginal_are_damage(tmp_path):
    ex.save(MODELS["latent_classes"](), path := tmp_path / "model.npz")
    with zipfile.ZipFile(path) as archive:
        name = json.loads(archive.read("model.json"))["model"]["state"]["starts"]["array"]

    def squeeze(data):
        np.save(stream := io.BytesIO(), 0.9 * np.load(io.BytesIO(data)))
        return stream.getvalue()

    rewrite(path, name, squeeze)
    with pytest.raises(ex.InputError, match=r"damaged.*equal share"):
        ex.load(path)


def test_a_loaded_marginal_still_owns_up_to_its_truncation(tmp_path):
    laws = [ex.Poisson(rate, tolerance=0.05) for rate in (0.3, 2)]
    ex.save(ex.Independent(laws), tmp_path / "model")
    loaded = ex.load(tmp_path / "model").marginals
    assert [law.truncation_error for law in loaded] == [law.truncation_error for law in laws]
    attained_by_the_full_laws = ex.correlation_bounds([ex.Poisson(0.3), ex.Poisson(2)])[1]
    assert ex.calibrate(loaded, attained_by_the_full_laws, "extreme").status == "undecided"


def test_a_model_too_large_for_the_memory_is_not_called_damaged(saved, monkeypatch):
    monkeypatch.setattr("extremal.support.checks.memory_limit", lambda: 2 * saved.stat().st_size)
    with pytest.raises(ex.InputError, match=r"Loading .* would need more than"):
        ex.load(saved)
