from scipy import stats

import extremal as ex
from tests.helpers import symmetric


def test_results_show_in_a_terminal_and_a_notebook_with_names_as_text():
    laws = {"<b>\x1b": ex.Poisson(3), "fire": ex.Poisson(5)}
    result = ex.calibrate(laws, symmetric(0.99), nearest=True)
    losses = ex.risk.simulate_losses(result.model, stats.pareto(1.5), 5000, rng=0)
    for shown in result, losses:
        assert r"<b>\x1b" in repr(shown)
        assert r"<td>&lt;b&gt;\x1b</td>" in shown._repr_html_()
    assert "at 0.99, VaR" in repr(losses)
    assert "<th>total variation</th>" in ex.verify(laws)._repr_html_()
