"""Ten made-up loss and event logs, as wide and untidy as organisations keep them.

Each function in `LOGS` takes a numpy Generator and returns a `Log`; `write` saves it as text.
"""

import csv
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

STATES = "TX|OK|LA|KS|IL|PA|OH|NM"
NOTES = 'See file|Called twice, no reply|Said "not ours", disputed|Photos received; 2" crack'


@dataclass
class Log:
    """A table, and what a risk modeller would take from it."""

    frame: pd.DataFrame  # Dates are datetime64; money, and nothing else, is float.
    time: list[str]  # The headings that give the date of the event.
    by: list[str]  # The headings to count by.
    amount: str | None = None  # The heading of the whole loss.
    count: str | None = None  # The heading of a quantity per row.
    titles: list[str] = field(default_factory=list)  # Lines above the header.
    currency: str = ""  # A sign to write beside money.


class Draw:
    """Draws columns of one length. `blank` is the share of cells left empty."""

    def __init__(self, rng, first_year, years):
        self.rng = rng
        self.n = int(rng.integers(300, 901))
        days = np.sort(rng.integers(0, 365 * years, self.n))
        self.day = pd.Series(pd.Timestamp(first_year, 1, 1) + pd.to_timedelta(days, unit="D"))

    def gaps(self, values, blank):
        return pd.Series(values).mask(self.rng.random(self.n) < blank)

    def pick(self, choices, blank=0.0):
        """One of the choices, which are separated by bars; earlier ones are more common."""
        names = choices.split("|")
        weights = 1 / np.arange(1, len(names) + 1)
        return self.gaps(self.rng.choice(names, self.n, p=weights / weights.sum()), blank)

    def level(self, *amounts):
        return pd.Series(self.rng.choice(amounts, self.n), dtype=float)

    def whole(self, low, high, blank=0.0):
        return self.gaps(pd.array(self.rng.integers(low, high + 1, self.n), dtype="Int64"), blank)

    def tally(self, mean):
        return pd.Series(self.rng.poisson(mean, self.n))

    def measure(self, low, high, places, blank=0.0):
        """Decimal numbers that are not money, kept as objects so that they keep their places."""
        values = self.rng.uniform(low, high, self.n).round(places)
        return self.gaps(values, blank).astype(object)

    def money(self, median, spread=1.2, zero=0.0, blank=0.0):
        values = self.rng.lognormal(np.log(median), spread, self.n).round(2)
        values[self.rng.random(self.n) < zero] = 0.0
        return self.gaps(values, blank)

    def serial(self, start, pattern=None):
        numbers = start + pd.Series(self.rng.integers(1, 9, self.n)).cumsum()
        return numbers.map(pattern.format) if pattern else numbers

    def code(self, pattern, low, high, blank=0.0):
        return self.gaps(self.whole(low, high).map(pattern.format), blank)

    def after(self, dates, mean_days, blank=0.0):
        days = self.rng.exponential(mean_days, self.n).astype(int)
        return self.gaps(dates + pd.to_timedelta(days, unit="D"), blank)

    def before(self, dates, most_days):
        return dates - pd.to_timedelta(self.rng.integers(1, most_days, self.n), unit="D")


def pipeline(rng):
    """A regulator's accident file: coded headings, and six costs with their total."""
    d = Draw(rng, 2014, 9)
    f = pd.DataFrame({"REPORT_NUMBER": d.serial(20140000)})
    f["REPORT_RECEIVED_DATE"] = d.after(d.day, 25)
    f["REPORT_TYPE"] = d.pick("SUPPLEMENTAL FINAL|ORIGINAL FINAL|ORIGINAL")
    f["OPERATOR_ID"] = d.whole(30100, 30160)
    f["IYEAR"] = d.day.dt.year
    f["LOCAL_DATETIME"] = d.day
    f["ONSHORE_STATE_ABBREVIATION"] = d.pick(STATES, blank=0.04)
    f["ONSHORE_POSTAL_CODE"] = d.code("{:05d}", 7000, 79999, blank=0.1)
    f["LOCATION_LATITUDE"] = d.measure(28, 44, 5)
    f["LOCATION_LONGITUDE"] = d.measure(-106, -78, 5)
    f["COMMODITY_RELEASED_TYPE"] = d.pick("CRUDE OIL|REFINED PRODUCT|HVL|CO2")
    f["UNINTENTIONAL_RELEASE_BBLS"] = d.measure(0.1, 900, 1)
    f["INSTALLATION_YEAR"] = d.whole(1935, 2013, blank=0.25)
    f["IGNITE_IND"] = d.pick("NO|YES")
    f["INJURE"] = d.tally(0.04)
    for part in ["OPER_PAID", "GAS_RELEASED", "PROP_DAMAGE", "EMERGENCY", "ENVIRONMENTAL", "OTHER"]:
        f[f"EST_COST_{part}"] = d.money(6000, 2.0, zero=0.3, blank=0.03)
    f["TOTAL_COST"] = f.filter(like="EST_COST").sum(axis=1).round(2)
    f["CAUSE"] = d.pick("EQUIPMENT FAILURE|CORROSION FAILURE|INCORRECT OPERATION|EXCAVATION DAMAGE")
    f["NARRATIVE"] = d.pick('LEAK ON 12" LINE, CLAMPED|SEAL FAILED.\nSOIL REMOVED.|SEE REPORT', 0.1)
    return Log(f, ["LOCAL_DATETIME"], ["CAUSE"], "TOTAL_COST")


def workers_comp(rng):
    """A claims register with title lines, dollar signs and a date of birth."""
    d = Draw(rng, 2018, 6)
    f = pd.DataFrame({"Claim #": d.serial(4100, "WC-{:06d}")})
    f["DOB"] = d.before(d.day - pd.Timedelta(days=9000), 14000)
    f["Hire Date"] = d.before(d.day, 2400)
    f["DOI"] = d.day
    f["Date Rptd"] = d.after(d.day, 6)
    f["Date Closed"] = d.after(f["Date Rptd"], 150, blank=0.2)
    f["Status"] = np.where(f["Date Closed"].isna(), "O", "C")
    f["Age"] = (f["DOI"] - f["DOB"]).dt.days // 365
    f["Dept"] = d.pick("Warehouse|Production|Drivers|Maintenance|Office")
    f["Class Code"] = d.pick("8292|3632|7219|9015|8810")
    f["Cause of Injury"] = d.pick("Strain, lifting|Fall, slip or trip|Struck by|Cut|Motor vehicle")
    f["Body Part"] = d.pick("Lower back|Hand|Knee|Shoulder|Eye|Multiple", blank=0.05)
    f["Lost Days"] = d.whole(0, 90, blank=0.4)
    f["Avg Wkly Wage"] = d.money(900, 0.3, blank=0.2)
    f["Med Paid"] = d.money(1800, 1.5)
    f["Ind Paid"] = d.money(5000, 1.4, zero=0.65)
    f["Exp Paid"] = d.money(200, zero=0.3)
    f["Total Paid"] = f.filter(like=" Paid").sum(axis=1).round(2)
    f["O/S Reserve"] = d.money(9000).where(f["Status"] == "O", 0.0)
    f["Total Incurred"] = (f["Total Paid"] + f["O/S Reserve"]).round(2)
    f["Litigated?"] = d.pick("N|Y", blank=0.1)
    f["Adjuster"] = d.code("ADJ{:02d}", 1, 7)
    titles = ["Workers' Compensation Loss Run, All Locations", "Policy years 2018-2023", ""]
    return Log(f, ["DOI"], ["Cause of Injury"], "Total Incurred", titles=titles, currency="$")


def motor_bordereau(rng):
    """A bordereau in pounds, with sums insured and limits far above the losses."""
    d = Draw(rng, 2019, 5)
    f = pd.DataFrame({"Policy No": d.whole(70000000, 70999999)})
    f["Claim Ref"] = d.serial(880, "MC/{:05d}")
    f["Inception"] = d.before(d.day, 364)
    f["Expiry"] = f["Inception"] + pd.Timedelta(days=364)
    f["Date of Loss"] = d.day
    f["Date Notified"] = d.after(d.day, 9)
    f["Risk Postcode"] = d.pick("LS|M|B|NE|CF") + d.code("{} 4QX", 1, 28, blank=0.03)
    f["Driver Age"] = d.whole(18, 84, blank=0.08)
    f["Cover"] = d.pick("Comp|TPFT")
    f["Peril"] = d.pick("Collision|Malicious damage|Theft|Flood|Fire")
    f["Sum Insured"] = d.money(18000, 0.5).round(-2)
    f["TPPD Limit"] = d.level(5e6, 2e7)
    f["Gross Premium"] = d.money(720, 0.4)
    f["XS"] = d.level(100, 250, 500)
    f["Paid AD"] = d.money(1900, 0.9).clip(upper=f["Sum Insured"])
    f["Paid TP"] = d.money(4000, 1.6, zero=0.4).where(f["Peril"] == "Collision")
    f["Outstanding"] = d.money(3000, zero=0.75)
    f["Gross Incurred"] = f[["Paid AD", "Paid TP", "Outstanding"]].sum(axis=1).round(2)
    f["Recoveries"] = d.gaps(-(f["Paid AD"] * 0.6).round(2), 0.8)
    f["Net Incurred"] = (f["Gross Incurred"] + f["Recoveries"].fillna(0)).round(2)
    f["Claim Status"] = np.where(f["Outstanding"] > 0, "Open", "Settled")
    f["Comments"] = d.pick(NOTES, blank=0.6)
    return Log(f, ["Date of Loss"], ["Peril"], "Gross Incurred", currency="£")


def bank_oprisk(rng):
    """An operational-loss database, in order of booking, with local and reporting currencies."""
    d = Draw(rng, 2015, 8)
    f = pd.DataFrame({"event_id": d.serial(100200)})
    found = d.after(d.day, 45)
    f["accounting_dt"] = d.after(found, 30)
    f["discovery_dt"] = found
    f["occurrence_dt"] = d.day
    f["legal_entity"] = d.code("LE{:03d}", 1, 4)
    f["cost_centre"] = d.whole(4100, 4180)
    f["business_line"] = d.pick("Retail Banking|Commercial Banking|Trading & Sales|Payments")
    f["basel_l1"] = d.pick("EDPM|EF|CPBP|BDSF|IF|EPWS|DPA")
    f["orig_ccy"] = d.pick("EUR|USD|GBP")
    f["orig_amt"] = (12000 + d.money(15000, 1.9)).round(2)
    rate = f["orig_ccy"].map({"EUR": 1.0, "USD": 0.9132, "GBP": 1.1618})
    f["fx_rate"] = rate.astype(object)
    f["gross_loss_eur"] = (f["orig_amt"] * rate).round(2)
    f["recovery_eur"] = (f["gross_loss_eur"] * d.level(0, 0, 0, 0.25, 0.8)).round(2)
    f["net_loss_eur"] = (f["gross_loss_eur"] - f["recovery_eur"]).round(2)
    f["credit_boundary_flg"] = d.pick("0|1")
    f["workflow_state"] = d.pick("Approved|Under review|Draft")
    f["description"] = d.pick('Paid twice, recalled|Card skimming|Booked to "suspense"', 0.1)
    f = f.sort_values("accounting_dt", kind="stable", ignore_index=True)
    return Log(f, ["occurrence_dt"], ["business_line", "basel_l1"], "gross_loss_eur")


def city_settlements(rng):
    """A city's liability payments, dated by a bare year."""
    d = Draw(rng, 2011, 12)
    f = pd.DataFrame({"CASE NO.": d.serial(300, "L-{:06d}")})
    f["INCIDENT YR"] = d.day.dt.year
    f["DEPARTMENT"] = d.pick("POLICE|STREETS & SANITATION|TRANSPORTATION|WATER MGMT|FIRE")
    f["PRIMARY CAUSE"] = d.pick("MVA/CITY VEHICLE|FALL, SIDEWALK|PROPERTY DAMAGE|OTHER", 0.06)
    f["WARD"] = d.whole(1, 50, blank=0.15)
    f["DEMAND"] = d.money(150000, blank=0.35).round(-3)
    f["PAYMENT AMOUNT($)"] = d.money(14000, 1.7).round(-1)
    f["FEES & COSTS($)"] = d.money(3000, zero=0.6)
    f["TOTAL($)"] = (f["PAYMENT AMOUNT($)"] + f["FEES & COSTS($)"]).round(2)
    f["DISPOSITION"] = d.pick("SETTLEMENT|VERDICT|OFFER OF JUDGMENT")
    f["FUND"] = d.pick("0100|0200|0300")
    f["ATTY"] = d.code("A-{}", 10, 24, blank=0.1)
    titles = ["DEPARTMENT OF LAW - JUDGMENTS AND SETTLEMENTS (UNAUDITED)"]
    return Log(f, ["INCIDENT YR"], ["DEPARTMENT"], "TOTAL($)", titles=titles)


def storm_events(rng):
    """A storm database, with the date split over three columns."""
    d = Draw(rng, 2012, 10)
    f = pd.DataFrame({"EVENT_ID": d.serial(560000)})
    f["STATE"] = d.pick(STATES)
    f["CZ_FIPS"] = d.whole(1, 199)
    f["YEAR"] = d.day.dt.year
    f["MONTH"] = d.day.dt.month
    f["BEGIN_DAY"] = d.day.dt.day
    f["BEGIN_TIME"] = d.whole(0, 23) * 100 + d.whole(0, 59)
    f["EVENT_TYPE"] = d.pick("Thunderstorm Wind|Hail|Flash Flood|Tornado|Winter Storm|Lightning")
    f["MAGNITUDE"] = d.measure(50, 95, 1).where(f["EVENT_TYPE"] == "Thunderstorm Wind")
    f["TOR_F_SCALE"] = d.pick("EF0|EF1|EF2|EF3").where(f["EVENT_TYPE"] == "Tornado")
    f["INJURIES_DIRECT"] = d.tally(0.2)
    f["DEATHS_DIRECT"] = d.tally(0.02)
    f["DAMAGE_PROPERTY"] = d.money(25000, 2.1, zero=0.15).round(-2)
    f["DAMAGE_CROPS"] = d.money(10000, 1.8, zero=0.7, blank=0.1).round(-2)
    f["DAMAGE_TOTAL"] = f.filter(like="DAMAGE").sum(axis=1)
    f["SOURCE"] = d.pick("Trained Spotter|Emergency Manager|Public|Law Enforcement")
    f["BEGIN_LAT"] = d.measure(29, 42, 4, blank=0.12)
    f["BEGIN_LON"] = d.measure(-105, -80, 4).where(f["BEGIN_LAT"].notna())
    f["EVENT_NARRATIVE"] = d.pick('Trees down, roads shut.|Limbs of 4" snapped.|Roof damage.', 0.3)
    return Log(f, ["YEAR", "MONTH", "BEGIN_DAY"], ["EVENT_TYPE"], "DAMAGE_TOTAL")


def hospital_incidents(rng):
    """A patient-safety log: many numbers, and no money."""
    d = Draw(rng, 2020, 4)
    f = pd.DataFrame({"Ref": d.serial(21000, "W{}")})
    f["Opened"] = d.after(d.day, 2)
    f["Incident date"] = d.day
    f["Time (hh:mm)"] = d.code("{:02d}:", 0, 23) + d.code("{:02d}", 0, 59, blank=0.1)
    f["Location (exact)"] = d.pick("Ward 7|ED|Ward 12|Theatres|ICU|Maternity", blank=0.02)
    f["Category"] = d.pick("Slips, trips and falls|Medication|Pressure ulcer|Records|Equipment")
    f["Degree of harm"] = d.pick("No harm|Low|Moderate|Severe", blank=0.04)
    f["Hospital no."] = d.whole(1000000, 4999999, blank=0.1)
    f["Patient age"] = d.whole(0, 99, blank=0.1)
    f["Likelihood"] = d.whole(1, 5)
    f["Consequence"] = d.whole(1, 5)
    f["Risk score"] = f["Likelihood"] * f["Consequence"]
    f["Extra bed days"] = d.whole(0, 14, blank=0.7)
    f["Duty of Candour?"] = d.pick("No|N/A|Yes|no", blank=0.2)
    f["Handler"] = d.code("H{:03d}", 1, 18)
    f["Closed"] = d.after(f["Opened"], 30, blank=0.15)
    f["Action taken"] = d.pick('Obs done, doctor told|"Yellow card" sent|None ', blank=0.3)
    return Log(f, ["Incident date"], ["Category"])


def retail_returns(rng):
    """A retailer's returns, with a quantity on each row."""
    d = Draw(rng, 2021, 4)
    f = pd.DataFrame({"RMA": d.serial(900100)})
    f["OrderNo"] = d.code("SO{}", 2000000, 2999999)
    f["OrderDate"] = d.before(d.day, 45)
    f["ReturnDate"] = d.day
    f["StoreNo"] = d.code("{:04d}", 1, 40, blank=0.3)
    f["Channel"] = np.where(f["StoreNo"].isna(), "Web", "Store")
    f["EAN"] = d.whole(2000000000000, 2000000099999)
    f["ProductGroup"] = d.pick("Clothing|Footwear|Home & Garden|Electricals|Toys", blank=0.02)
    f["ReasonCode"] = d.pick("Wrong size|Changed mind|Faulty|Damaged in transit|Not as described")
    qty = 1 + d.tally(0.8)
    f["QtyOrdered"] = qty + d.tally(0.7)
    f["QtyReturned"] = qty
    f["UnitPrice"] = (d.money(30, 0.8).round() + 0.99).round(2)
    f["ShippingRefund"] = d.level(0, 3.95, 5.95).where(f["Channel"] == "Web")
    f["RefundValue"] = (qty * f["UnitPrice"] + f["ShippingRefund"].fillna(0)).round(2)
    f["VATRate"] = "20%"
    f["Restocked"] = d.pick("TRUE|FALSE")
    f["CustomerComment"] = d.pick('too small, sorry|ordered 32" leg|"navy" is black', blank=0.6)
    return Log(f, ["ReturnDate"], ["ReasonCode"], "RefundValue", "QtyReturned")


def german_property(rng):
    """A German buildings insurer's export."""
    d = Draw(rng, 2016, 7)
    f = pd.DataFrame({"Schaden-Nr.": d.serial(16000000)})
    f["VSNR"] = d.code("WG {}", 4000000, 4999999)
    f["Sparte"] = "VGV"
    f["Vertragsbeginn"] = d.before(d.day, 4000)
    f["Schadentag"] = d.day
    f["Meldedatum"] = d.after(d.day, 8)
    f["Erledigt am"] = d.after(f["Meldedatum"], 70, blank=0.18)
    f["PLZ"] = d.code("{:05d}", 1067, 99998)
    f["Baujahr"] = d.whole(1900, 2004, blank=0.1)
    f["Wohnfläche m²"] = d.measure(60, 320, 1, blank=0.05)
    f["Gefahr"] = d.pick("Leitungswasser|Sturm/Hagel|Feuer|Überschwemmung|Überspannung")
    f["Vers.-Summe"] = d.money(380000, 0.4).round(-3)
    f["SB"] = d.level(0, 250, 500, 1000)
    f["Zahlungen"] = d.money(2200, 1.4, zero=0.05).clip(upper=f["Vers.-Summe"])
    f["Rückstellung"] = d.money(5000).where(f["Erledigt am"].isna(), 0.0)
    f["Gesamtaufwand"] = (f["Zahlungen"] + f["Rückstellung"]).round(2)
    f["Regress"] = d.gaps((f["Zahlungen"] * 0.5).round(2), 0.92)
    f["Gutachter"] = d.pick("nein|ja")
    f["Sachb."] = d.code("K{:02d}", 1, 9)
    f["Bemerkung"] = d.pick('Küche, Flur; Fotos folgen|lt. VN "Altschaden"|Außenwand', blank=0.5)
    return Log(f, ["Schadentag"], ["Gefahr"], "Gesamtaufwand")


def french_fire_brigade(rng):
    """A French fire brigade's call-outs: timings and head counts, and no money."""
    d = Draw(rng, 2019, 5)
    f = pd.DataFrame({"N° intervention": d.serial(190000)})
    f["Date d'appel"] = d.day
    f["Heure"] = d.code("{:02d}h", 0, 23) + d.code("{:02d}", 0, 59)
    f["Semaine"] = d.day.dt.isocalendar().week
    f["CIS 1er appel"] = d.pick("Centre|Nord|Vallée|Côte|Aéroport")
    f["Code postal"] = d.code("{:05d}", 6000, 6950, blank=0.03)
    f["X L93"] = d.measure(1000000, 1070000, 1, blank=0.06)
    f["Y L93"] = d.measure(6270000, 6360000, 1).where(f["X L93"].notna())
    f["Nature"] = d.pick("Secours à personne|Accident de circulation|Incendie|Opérations diverses")
    f["Délai d'arrivée (s)"] = d.whole(180, 1500, blank=0.05)
    f["Durée (min)"] = d.whole(15, 300)
    f["Engins"] = 1 + d.tally(0.6)
    f["Effectif engagé"] = 3 * f["Engins"] + d.tally(0.5)
    f["Nb victimes"] = d.tally(0.7)
    f["Renfort"] = d.pick("Non|Oui", blank=0.1)
    f["CRSS validé le"] = d.after(d.day, 4, blank=0.08)
    f["Observations"] = d.pick("RAS|Accès fermé, portail forcé|« Odeur suspecte »", blank=0.5)
    return Log(f, ["Date d'appel"], ["Nature"])


LOGS = {
    "pipeline": pipeline,
    "workers_comp": workers_comp,
    "motor_bordereau": motor_bordereau,
    "bank_oprisk": bank_oprisk,
    "city_settlements": city_settlements,
    "storm_events": storm_events,
    "hospital_incidents": hospital_incidents,
    "retail_returns": retail_returns,
    "german_property": german_property,
    "french_fire_brigade": french_fire_brigade,
}


def _spell_money(value, decimal, currency):
    """Spell as -$1,234.50 with a decimal point, and as -1.234,50 $ with a decimal comma."""
    sign = "-" if value < 0 else ""
    digits = f"{abs(value):,.2f}" if currency else f"{abs(value):.2f}"
    if decimal == ".":
        return f"{sign}{currency}{digits}"
    digits = digits.translate({ord(","): ".", ord("."): decimal})
    return f"{sign}{digits} {currency}".rstrip()


def _spell(value, is_money, decimal, date_format, currency):
    if pd.isna(value):
        return ""
    if is_money:
        return _spell_money(value, decimal, currency)
    if isinstance(value, pd.Timestamp):
        return value.strftime(date_format)
    if isinstance(value, float):
        return str(value).replace(".", decimal)
    return str(value)


def write(log, path, *, encoding="utf-8", separator=",", decimal=".", date_format="%Y-%m-%d"):
    """Write the titles, the header and the rows as delimited text, quoted where needed."""
    columns = []
    for _, column in log.frame.items():
        is_money = pd.api.types.is_float_dtype(column)
        columns.append([_spell(v, is_money, decimal, date_format, log.currency) for v in column])
    with path.open("w", encoding=encoding, newline="") as file:
        file.writelines(f"{title}\r\n" for title in log.titles)
        writer = csv.writer(file, delimiter=separator)
        writer.writerow(log.frame.columns)
        writer.writerows(zip(*columns, strict=True))
