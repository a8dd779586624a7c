import numpy as np
import pandas as pd
import pytest

import extremal as ex
from extremal.io.counts.read import read_with_losses
from extremal.io.options import ReadOptions

RNG = np.random.default_rng(0)
DAYS = np.datetime64("2020-01-01") + np.sort(RNG.integers(900, size=120))
GROSS = RNG.lognormal(8, 1, 120).round(2)
BACK = (GROSS * RNG.random(120) * (RNG.random(120) < 0.5)).round(2)


@pytest.fixture
def losses_of(tmp_path):
    def read(copies=1, **columns):
        log = pd.DataFrame({"date": DAYS, **columns})
        pd.concat([log] * copies).to_csv(tmp_path / "log.csv", index=False)
        return read_with_losses(tmp_path / "log.csv", ReadOptions())[1]()

    return read


@pytest.mark.parametrize(
    "form", ["-${:,.2f}", "(${:,.2f})", "$-{:.2f}", "({:.2f} USD)", "−${:.2f}"]
)
def test_a_negative_amount_may_have_a_currency(losses_of, form):
    written = [form.format(GROSS[0]), *(f"${x:,.2f}" for x in GROSS[1:])]
    assert losses_of(amount=written).amounts.tolist() == [-GROSS[0], *GROSS[1:]]


def test_losses_booked_as_negatives_are_turned_round_with_a_note(losses_of):
    found = losses_of(amount=-GROSS)
    assert found.amounts.tolist() == GROSS.tolist()
    assert "negative" in found.notes[0]


def test_several_currency_signs_are_refused(losses_of):
    with pytest.raises(ex.InputError, match="GBP and USD"):
        losses_of(amount=[f"{'$£'[k % 2]}{x}" for k, x in enumerate(GROSS)])


@pytest.mark.parametrize("net", [{}, {"Net": (GROSS - BACK).round(2)}])
def test_a_recovery_is_not_added_to_its_loss(losses_of, net):
    assert losses_of(Recovered=BACK, Cost=GROSS, **net).amounts.tolist() == GROSS.tolist()


def test_an_amount_that_could_be_a_part_of_another_is_pointed_out(losses_of):
    assert "'fees' never exceeds 'cost'" in losses_of(cost=GROSS, fees=BACK).notes[0]


def test_repeated_rows_are_pointed_out(losses_of):
    assert losses_of(amount=GROSS).notes == ()
    assert losses_of(copies=2, amount=GROSS).notes[0].endswith("again: 120.")
