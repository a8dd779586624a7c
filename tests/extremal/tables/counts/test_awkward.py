"""Tables and logs of kinds that lose data if they are read by their looks."""

import numpy as np
import pandas as pd
import pytest

import extremal as ex
from extremal.tables.counts.read import read_table_of_counts
from extremal.tables.options import ReadOptions

MONTHS = pd.period_range("2020-01", periods=36, freq="M").astype(str).rename("month")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def log(rng):
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(np.sort(rng.integers(2000, size=300)), "D")
    kinds, amounts = rng.choice(["fire", "theft"], 300), rng.lognormal(8, 1, 300).round(2)
    return pd.DataFrame({"date": days.strftime("%Y-%m-%d"), "type": kinds, "amount": amounts})


def asked(frame, *parts):
    """The table that the refusal's last line reads. The refusal has all the parts."""
    with pytest.raises(ex.InputError) as refusal:
        read_table_of_counts(frame, ReadOptions(), "losses")
    for part in parts:
        assert part in str(refusal.value)
    return eval(str(refusal.value).splitlines()[-1])


def test_counts_that_really_grow_are_no_running_totals(rng):
    for rate in 0.15, 0.3:
        means = np.outer(np.exp(rate * np.arange(20)), [100, 150, 200])
        wide = pd.DataFrame(rng.poisson(means), pd.RangeIndex(2005, 2025, name="year"), [*"abc"])
        long = wide.rename_axis(columns="peril").stack().rename("n").reset_index()
        for frame in wide, long:
            assert ex.read_counts(frame).counts.tolist() == wide.to_numpy().tolist()
        assert asked(wide.cumsum(), "running totals").counts[-1].tolist() == wide.iloc[-1].tolist()


def test_one_week_booked_a_day_late_is_still_a_week(rng):
    weeks = pd.Series(pd.date_range("2018-01-01", periods=156, freq="7D"))
    weeks[40] += pd.Timedelta(days=1)
    frame = pd.DataFrame(rng.poisson([70, 30], (156, 2)), weeks.rename("week"), ["a", "b"])
    assert ex.read_counts(frame).period == "week"
    series = ex.fit_series(frame, season=False, trend=False, lags=0).model
    assert series.mean(52).sum() == pytest.approx(52 * frame.mean().sum(), rel=0.01)


def test_a_total_that_was_rounded_apart_from_its_parts(rng):
    parts = rng.uniform(5e4, 9e4, (30, 2))
    frame = pd.DataFrame({"YEAR": range(2020, 1990, -1), "TOTAL LENGTH": parts.sum(axis=1).round()})
    frame = frame.assign(
        TRUNK=parts[:, 0].round(), JOINTS=rng.poisson(7e6, 30), BRANCH=parts[:, 1].round()
    )
    assert asked(frame, "to within rounding").names == ("TRUNK", "JOINTS", "BRANCH")


def test_the_subtotal_of_a_small_group(rng):
    rows, sizes = [["district", "yes", "no"]], {"North": 9, "Isles": 2, "West": 6}
    for region, size in sizes.items():
        votes = rng.integers(20_000, 70_000, (size, 2)) // (5 if size == 2 else 1)
        rows += [[f"{region} districts", "", ""]]
        rows += [[f"{region} {'abcdefghi'[k]}ton", *own] for k, own in enumerate(votes)]
        rows += [[f"{region} (Total)", *votes.sum(axis=0) + 7], ["", "", ""]]
    table = asked(pd.DataFrame(rows[1:], columns=rows[0]))
    assert len(table.counts) == sum(sizes.values())


def test_a_panel_is_read_by_region_or_added_up(rng):
    index = pd.MultiIndex.from_product([MONTHS, ["N", "S", "E", "W"]], names=["month", "region"])
    frame = pd.DataFrame(rng.poisson([20, 9, 4], (144, 3)), index, ["theft", "fire", "flood"])
    frame = frame.reset_index()
    added = 'layout="log", by=False, count=["theft", "fire", "flood"]'
    assert asked(frame, added).counts.shape == (36, 12)
    sums = eval(f"ex.read_counts(frame, {added})").counts
    assert sums.tolist() == frame.groupby("month").sum(numeric_only=True).to_numpy().tolist()


def test_rating_factors_are_no_time(rng):
    frame = pd.MultiIndex.from_product([range(1, 5), range(1, 6), range(1, 7)]).to_frame(
        index=False
    )
    frame.columns = ["AgeBand", "Area", "Model"]
    frame["PolicyYears"] = rng.uniform(200, 1200, 120).round(2)
    frame["Claims"] = rng.poisson(frame.PolicyYears / 20)
    frame["Paid"] = (frame.Claims * rng.uniform(3000, 6000, 120)).astype(int)
    table = asked(frame, "there is no time", 'exposure="PolicyYears"')
    assert (table.names, table.period) == (("Claims",), None)
    assert table.exposure[:, 0].tolist() == frame.PolicyYears.tolist()


def test_sections_tell_repeated_labels_apart(read, rng):
    rows, counts = [["group", "item", *range(2011, 2021)]], rng.poisson(200, (6, 10))
    for k, section in enumerate(["Adults", "Pupils"]):
        rows.append(["Who" * (k == 0), section])
        rows += [["", name, *own] for name, own in zip("xyz", counts[3 * k :], strict=False)]
    table = read(rows)
    assert table.names[2:4] == ("Adults / z", "Pupils / x")
    assert table.counts.tolist() == counts.T.tolist()


def test_an_undated_loss_is_no_total_for_saying_so(log):
    log = log.drop(columns="type").assign(story=[f"damage to vessel {k}" for k in range(300)])
    log.loc[60] = "", 45e6, "constructive total loss of vessel 60"
    table = asked(log, "the date is missing", "hold 45,000,000 of")
    assert table.ledger.set_index("use").amount["no date"] == 45e6
    assert table.ledger.amount.sum() == pytest.approx(log.amount.sum())
    by_year = asked(log.assign(Year=log.date.str[:4].replace("", "2016")), "lacks one in 1 of")
    assert by_year.events.amount.sum() == pytest.approx(log.amount.sum())

    log.loc[60, "amount"] = log.amount.drop(60).sum().round(2)
    assert ex.read_counts(log).ledger.set_index("use").rows["total"] == 1


def test_many_small_refunds_do_not_replace_the_losses(log, rng):
    refunds = log.sample(400, replace=True, random_state=0).assign(amount=-rng.uniform(1, 300, 400))
    both = pd.concat([log, refunds], ignore_index=True)
    table = asked(both, "both signs")
    assert table.events.amount.tolist() == log.amount.tolist()
    assert ex.read_counts(both.assign(amount=-both.amount), sign="negative").events.equals(
        table.events
    )
    assert ex.read_counts(both).counts.sum() == 700


@pytest.mark.parametrize("is_sorted", [False, True])
def test_years_that_were_pasted_twice(log, is_sorted):
    twice = pd.concat([log, log[log.date >= "2018"]], ignore_index=True)
    twice = twice.sort_values("date", ignore_index=True) if is_sorted else twice
    assert asked(twice, "repeat others").counts.tolist() == ex.read_counts(log).counts.tolist()
    assert ex.read_counts(twice, repeats="keep").counts.sum() == len(twice)


def test_an_event_that_is_listed_twice_is_pointed_out(log):
    log = log.assign(event=[f"E{k}" for k in range(300)], place=[f"place {k}" for k in range(300)])
    again = log.iloc[[5, 50, 150, 250]].assign(place=[*"wxyz"])
    summary = ex.read_counts(pd.concat([log, again], ignore_index=True)).summary()
    assert "4 rows repeat the 'event', the date and the amount" in summary


def test_delimiters_and_lines_inside_quotes(log, tmp_path):
    log["type"] = log.type.map({"fire": "error; process", "theft": "fraud; external"})
    log["story"] = [f"case {k}" for k in range(300)]
    log.loc[9, "story"] = (
        "Burst.\nOn day 2 the hall, the stairs, a door, and a cellar were wet.\nDried."
    )
    log.to_csv(tmp_path / "d.csv", index=False, quoting=2)
    assert ex.read_counts(tmp_path / "d.csv").events.amount.tolist() == log.amount.tolist()


def test_which_categories(log, rng):
    assert asked(log.assign(insured=rng.choice(["yes", "no"], 300))).names == ("fire", "theft")
    staged = log.assign(Stage=np.where(np.arange(300) % 100, "Done", "Pending"))
    assert asked(staged[["date", "Stage", "type", "amount"]]).schema["by"] == "type"
    thin = log.assign(type=log.type.mask(log.index < 60, [f"mix {k // 2}" for k in range(300)]))
    assert asked(thin, "30 of them have fewer than 5 events").names == ("events",)


def test_a_damage_is_offered_as_the_amount(log, rng):
    frame = log.drop(columns="amount").assign(
        START_TIME=rng.integers(1200, 2000, 300),
        DAMAGE_HOMES_NUM=rng.choice([0, 500, 3000, 20_000], 300),
        LAT=rng.uniform(49, 51, 300).round(4),
    )
    assert asked(frame).schema["amount"] == "DAMAGE_HOMES_NUM"


def test_placeholders_for_dates_are_no_dead_end(log):
    settled = (pd.to_datetime(log.date) + pd.Timedelta(days=400)).dt.strftime("%Y-%m-%d")
    frame = log.assign(settled=settled, date=log.date.mask(log.index % 10 == 3, "00/00/00"))
    assert asked(frame, 'time="settled"').counts.sum() == 270
    assert ex.read_counts(frame, time="settled").counts.sum() == 300


def test_an_old_workbook_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(ex.InputError, match="save it as plain xlsx"):
        ex.read_counts(tmp_path / "old.xls")


def test_a_sparse_long_table_with_rates_and_a_total_in_each_category(rng):
    weeks = pd.date_range("2021-01-04", periods=60, freq="7D")
    index = pd.MultiIndex.from_product([weeks, ["Nord", "Ost", "West"], ["jung", "mittel", "alt"]])
    cases = pd.Series(rng.poisson(9, 540) * (rng.random(540) < 0.6), index, name="Fallzahl")
    wide = cases.unstack()
    cases = wide.assign(jeder=wide.sum(axis=1)).stack().unstack(1)
    cases = cases.assign(Bund=cases.sum(axis=1)).stack().rename("Fallzahl")
    frame = cases[cases > 0].rename_axis(["Woche", "Alter", "Land"]).reset_index()
    frame["Inzidenz"] = (frame.Fallzahl / 7.3).round(2)
    table = asked(frame, "layout")
    assert (table.counts.shape, table.counts.sum()) == ((60, 9), wide.sum(axis=None))


def test_rows_with_no_category_may_be_one(rng):
    frame = pd.DataFrame({"date": rng.choice(MONTHS, 90), "loss": rng.lognormal(5, 1, 90).round(2)})
    table = asked(frame.assign(peril=rng.choice(["fire", "hail", "fire", ""], 90)), "blank")
    assert table.names == ("(blank)", "fire", "hail")
    assert table.events.amount.sum() == pytest.approx(frame.loss.sum())


def test_a_day_of_the_month_completes_a_date(rng):
    days = pd.date_range("2019-01-01", periods=800)
    parts = {"year": days.year, "month": days.month, "date_of_month": days.day}
    table = ex.read_counts(pd.DataFrame(parts).assign(births=rng.poisson(9000, 800)))
    assert (table.names, table.period, len(table.counts)) == (("births",), "day", 800)


def test_running_totals_with_gaps_beside_a_count_of_days(rng):
    days = np.cumsum(rng.integers(1, 9, 60))
    totals = pd.DataFrame(rng.poisson(30, (60, 3)).cumsum(axis=0), columns=[*"abc"], dtype="Int64")
    frame = totals.mask(rng.random((60, 3)) < 0.3).assign(Day=days)
    frame = frame.set_index(pd.Timestamp("2014-03-22") + pd.to_timedelta(days, "D"))[::-1]
    with pytest.raises(ex.InputError, match="running totals"):
        ex.read_counts(frame, layout="wide", missing="pairwise")
    options = {"layout": "wide", "missing": "pairwise", "cumulative": True}
    assert ex.read_counts(frame, **options).names == ("a", "b", "c")


def test_subtotals_with_plain_names_among_hundreds_of_components(rng):
    counts, rows = rng.poisson(40, (12, 20, 6)), {}
    for region, own in zip("ABCDEFGHIJKL", counts, strict=True):
        rows[f"Region {region}"] = own.sum(axis=0)
        rows |= {f"{region}{chr(97 + k)}ville": town for k, town in enumerate(own)}
    table = ex.read_counts(pd.DataFrame(rows, range(2015, 2021)).T.rename_axis("place"))
    assert (table.counts.shape, table.counts.sum()) == ((6, 240), counts.sum())
