"""Series of counts with a known truth, made with SciPy alone."""

import numpy as np
import pandas as pd
from scipy import signal, stats


def normal_series(rng, periods, size, memory=0.0, together=0.3):
    """AR(1) columns of unit variance, each pair of which has the correlation `together`."""
    common, own = (
        rng.standard_normal((periods + 100, 1)),
        rng.standard_normal((periods + 100, size)),
    )
    noise = np.sqrt(together) * common + np.sqrt(1 - together) * own
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[100:]


def true_means(periods, level=8.0, season=0.0, trend=0.0, length=12):
    times = np.arange(periods)[:, None]
    return level * np.exp(season * np.sin(2 * np.pi * times / length) + trend * times / periods)


def counts_about(means, rng, size=3, memory=0.0, shape=5, freq="MS"):
    """Negative binomial, as a frame with dates unless `freq` is None."""
    levels = stats.norm.cdf(normal_series(rng, len(means), size, memory))
    counts = stats.nbinom.ppf(levels, shape, shape / (shape + means)).astype(int)
    dates = freq and pd.date_range("2001-01-01", periods=len(means), freq=freq)
    return pd.DataFrame(counts, dates, [f"c{j}" for j in range(size)])


def lag_one(series):
    """The sample correlation of each column with its last period; the axes end in periods × J."""
    centred = series - series.mean(axis=-2, keepdims=True)
    squares = np.maximum((centred**2).sum(axis=-2), 1e-300)
    return (centred[..., 1:, :] * centred[..., :-1, :]).sum(axis=-2) / squares
