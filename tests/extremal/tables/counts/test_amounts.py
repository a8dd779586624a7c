import io
import pickle

import numpy as np
import pandas as pd
import pytest

import extremal as ex

RNG = np.random.default_rng(0)
DAYS = np.datetime64("2020-01-01") + np.sort(RNG.integers(900, size=120))
KINDS = RNG.choice(["burst", "leak", "fire"], 120)
GROSS = RNG.lognormal(8, 1, 120).round(2)
BACK = (GROSS * RNG.random(120) * (RNG.random(120) < 0.5)).round(2)
FEES = RNG.lognormal(6, 1, 120).round(2)
NORTH, EAST = RNG.uniform(30, 45, 120).round(4), RNG.uniform(-2, 2, 120).round(4)
AGES = RNG.uniform(18, 65, 120).round(1)


@pytest.fixture
def log(tmp_path):
    def write(copies=1, **columns):
        frame = pd.DataFrame({"date": DAYS, **columns})
        pd.concat([frame] * copies).to_csv(tmp_path / "log.csv", index=False)
        return tmp_path / "log.csv"

    return write


def amounts(path, **options):
    return ex.read_counts(path, **options).events.amount.tolist()


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Latitude": NORTH, "Longitude": EAST, "All Costs": GROSS}, GROSS),
        ({"Claim No": RNG.permutation(10**6)[:120], "Settlement": GROSS.round()}, GROSS.round()),
        ({"Legal cost": FEES, "Damages": GROSS, "Yhteensä": (FEES + GROSS).round(2)}, FEES + GROSS),
        ({"Loss (millions)": (GROSS // 2000 + 1).astype(int)}, GROSS // 2000 + 1),
        ({"Sum insured": GROSS * 50 // 1000 * 1000 + 9000, "Paid": GROSS, "Premium": FEES}, GROSS),
        ({"Net loss": (GROSS - BACK).round(2), "Gross loss": GROSS}, GROSS),
    ],
)
def test_the_only_candidate_the_plain_heading_or_the_total_is_read(log, columns, expected):
    for ordered in columns, dict(reversed(columns.items())):
        assert amounts(log(kind=KINDS, **ordered)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("columns", "likeliest"),
    [
        ({"Age": AGES, "Benefit": GROSS.round()}, 'amount="Benefit"'),
        ({"Legal cost": FEES, "Damages": GROSS}, 'amount="Legal cost"|amount="Damages"'),
        ({"Loss": GROSS, "Loss2012": (GROSS * 1.7).round(2)}, 'amount="Loss2012"'),
        ({"Lat": NORTH, "Lon": EAST}, "amount=False"),
        ({"Gross revenue": GROSS * 400, "Penalty": FEES}, 'amount="Penalty"'),
        ({"marker": (NORTH * 100 - 3000).round()}, "amount=False"),
        ({"Age": AGES}, "amount=False"),
        ({"y": NORTH}, "amount=False"),
    ],
)
def test_a_doubt_about_the_amount_is_raised_only_where_amounts_are_used(log, columns, likeliest):
    for ordered in columns, dict(reversed(columns.items())):
        table = pickle.loads(pickle.dumps(ex.read_counts(log(kind=KINDS, **ordered))))
        assert table.counts.sum() == 120
        assert "amount" not in table.schema
        with pytest.raises(ex.InputError, match=rf"read_counts\(.*({likeliest})\)$") as refusal:
            _ = table.events
        for name, values in columns.items():
            assert f'amount="{name}"' in str(refusal.value)
            assert f"{values[0]} | {values[1]}" in str(refusal.value)


def test_a_run_asks_for_the_amount_and_a_calibration_does_not(log, run):
    path = log(Lat=NORTH, Lon=EAST)
    refusal = run("run", path)
    assert (refusal.code, refusal.err.split()[-1]) == (2, "--no-amount")
    assert run("calibrate", "--data", path).code == 0


def test_words_in_a_stated_amount_are_refused_at_once_and_in_a_told_one_when_used(log):
    path = log(kind=KINDS, cost=["TBC", *GROSS[1:]])
    with pytest.raises(ex.InputError, match="row 2, column 3: 'TBC' is not a number"):
        ex.read_counts(path, amount="cost")
    table = ex.read_counts(path)
    assert ex.read_counts(path, **table.schema) == table
    with pytest.raises(ex.InputError, match="row 2, column 3: 'TBC' is not a number"):
        _ = table.events


def test_what_is_stated_is_not_second_guessed(log):
    path = log(kind=KINDS, Age=AGES, Cost=GROSS, Fees=FEES)
    assert amounts(path, amount="Age") == AGES.tolist()
    assert amounts(path, amount=["Cost", "Fees"]) == pytest.approx(GROSS + FEES)
    assert np.isnan(amounts(path, amount=False)).all()
    assert amounts(path, columns="date,kind,Fees") == FEES.tolist()


@pytest.mark.parametrize(
    "form", ["-${:,.2f}", "(${:,.2f})", "$-{:.2f}", "({:.2f} USD)", "−${:.2f}"]
)
def test_a_negative_amount_may_have_a_currency(log, form):
    written = [form.format(GROSS[0]), *(f"${x:,.2f}" for x in GROSS[1:])]
    table = ex.read_counts(log(amount=written), sign="positive")
    assert table.events.amount.tolist() == GROSS[1:].tolist()
    assert table.ledger.set_index("use").amount["refund"] == -GROSS[0]


def test_losses_booked_as_negatives_are_turned_round_with_a_note(log):
    assert amounts(log(amount=-GROSS)) == GROSS.tolist()
    assert "written as negative amounts" in ex.read_counts(log(amount=-GROSS)).summary()


def test_several_currencies_are_refused(log):
    with pytest.raises(ex.InputError, match="GBP and USD"):
        amounts(log(amount=[f"{'$£'[k % 2]}{x}" for k, x in enumerate(GROSS)]))
    with pytest.raises(ex.InputError, match="several currencies"):
        amounts(log(amount=GROSS, ccy=["USD", "GBP"] * 60))
    assert amounts(log(amount_eur=GROSS, ccy=["USD", "GBP"] * 60)) == GROSS.tolist()


@pytest.mark.parametrize("net", [{}, {"Net": (GROSS - BACK).round(2)}])
def test_a_recovery_is_not_added_to_its_loss(log, net):
    assert amounts(log(Recovered=BACK, Cost=GROSS, **net)) == GROSS.tolist()


def test_an_event_that_hits_several_components_has_a_row_for_each(log):
    table = ex.read_counts(log(cost=GROSS, fees=BACK))
    assert "'fees' never exceeds 'cost'" in table.summary()
    parts = table.events.pivot(columns="component", values="amount").fillna(0)
    assert parts.index.tolist() == list(range(2, 122))
    assert (parts.cost.tolist(), parts.fees.tolist()) == (GROSS.tolist(), BACK.tolist())


def test_repeated_rows_are_pointed_out(log):
    assert "again" not in ex.read_counts(log(amount=GROSS)).summary()
    assert (
        "counted again: 120."
        in ex.read_counts(log(copies=2, amount=GROSS), repeats="keep").summary()
    )


def test_dated_subtotals_are_no_events(log):
    path = log(kind=KINDS, paid=GROSS)
    frame = pd.read_csv(path)
    totals = frame.groupby(frame.date.str[:4]).agg({"date": "max", "paid": "sum"}).round(2)
    pd.concat([frame, totals.assign(kind="Total")]).to_csv(path, index=False)
    assert amounts(path, time="date", by="kind", amount="paid") == GROSS.tolist()
    written_off = ex.read_counts(
        log(kind=np.where(KINDS == "fire", "Total loss", KINDS), paid=GROSS)
    )
    assert written_off.counts.sum() == 120


def test_amounts_in_thousands_and_millions_are_offered_and_read(log):
    path = log(kind=KINDS, size=FEES, damage=["1.5K", "2M", "0.25B"] * 40)
    with pytest.raises(ex.InputError, match='amount="damage"'):
        amounts(path)
    assert amounts(path, amount="damage") == [1500, 2e6, 2.5e8] * 40


def test_the_events_of_one_row_share_its_amount(log):
    assert amounts(log(n=[2, 1] * 60, cost=[8.5, 3.5] * 60), count="n", amount="cost")[:3] == [
        4.25,
        4.25,
        3.5,
    ]


def test_a_script_that_is_refused_anyway_is_asked_for_the_amount_too(log):
    text = log(reported=DAYS + 40, Age=AGES, Benefit=GROSS).read_text().replace("date", "when")
    with pytest.raises(ex.InputError, match=r'time="when", amount="Benefit"\)$'):
        ex.read_counts(pd.read_csv(io.StringIO(text)))
