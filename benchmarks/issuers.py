"""Real notes against the fair values in their prospectuses, and our dates against theirs.

python -m benchmarks.issuers FILE

FILE is a CSV with the columns id, issuer, strike_date, underlyings, structure, period, coupon, other_terms,
dates, vols, correlations and issuer_fair_value. A prospectus states vols and correlations, but no rates or
dividends. Those below are round figures that were set before any price was seen, and are not fitted.
"""

import argparse
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pipeline
from engines import Note
from scenarios import Market, Quanto, Underlying
from scenarios.support.arrays import Floats
from storage.readers.inputs import as_book

RATES = {"KRW": 0.03, "USD": 0.04, "EUR": 0.02, "JPY": 0.01, "HKD": 0.03}
FX_VOL = 0.10
UNDERLYINGS = {  # calendar, currency and dividend yield
    "KOSPI200": ("XKRX", "KRW", 0.015),
    "SAMSUNG": ("XKRX", "KRW", 0.01),
    "HYNIX": ("XKRX", "KRW", 0.005),
    "SX5E": ("XEUR", "EUR", 0.03),
    "SPX": ("XNYS", "USD", 0.01),
    "NKY": ("XTKS", "JPY", 0.015),
    "HSCEI": ("XHKG", "HKD", 0.03),
    "MU": ("XNYS", "USD", 0.0),
    "PLTR": ("XNYS", "USD", 0.0),
    "AMAT": ("XNYS", "USD", 0.005),
}
DATE_RULES: dict[str, dict[str, Any]] = {
    "Mirae Asset": {"roll": "preceding", "lead_days": 3},
    "Kiwoom": {"roll": "preceding"},
}
OTHER_TERMS = {
    r"paid T\+(\d+)": "settlement_days",
    r"monthly_barrier (\d+)": "monthly_barrier",
    r"floor (\d+)": "floor",
    r"final fixing is a (\d+)-day average": "average",
    r"(USD) note": "currency",
    r"shares delivered on a (loss)": "delivery",  # worth the cash payoff
}


@dataclass(frozen=True)
class Shift:
    """A change to what is assumed."""

    rate: float = 0.0
    foreign_rate: float = 0.0
    dividend: float = 0.0
    funding_spread: float = 0.0
    fx_correlation: float = 0.0
    vol: float = 0.0
    calendar: str | None = None


SHIFTS = {
    "The note's rate, +1 point": Shift(rate=0.01),
    "Foreign rates, +1 point": Shift(foreign_rate=0.01),
    "Dividend yields, +1 point": Shift(dividend=0.01),
    "A funding spread of 0.5 points": Shift(funding_spread=0.005),
    "FX correlations of -0.3": Shift(fx_correlation=-0.3),
    "The stated vols, +1 point": Shift(vol=0.01),
}


@dataclass(frozen=True)
class Prospectus:
    """A note with its typed dates, and what its issuer states."""

    note: Note
    issuer: str
    currency: str
    vols: list[float]
    correlations: dict[tuple[str, str], float]
    fair_value: float

    def market(self, shift: Shift) -> Market:
        """The strike date's market."""
        underlyings = {}
        for name, vol in zip(self.note.underlyings, self.vols, strict=True):
            calendar, currency, dividend = UNDERLYINGS[name]
            quanto = Quanto(RATES[currency] + shift.foreign_rate, FX_VOL, shift.fx_correlation)
            underlyings[name] = Underlying(
                100.0,
                vol + shift.vol,
                dividend=dividend + shift.dividend,
                calendar=shift.calendar or calendar,
                quanto=None if currency == self.currency else quanto,
            )
        return Market(
            self.note.strike_date,
            RATES[self.currency] + shift.rate,
            underlyings,
            correlations=self.correlations,
            funding_spread=shift.funding_spread,
            currency=self.currency,
        )

    def price(self, shift: Shift | None = None, **terms: Any) -> float:
        """Our price, with some terms changed. The issuer's rule sets the dates that are not typed."""
        prices = pipeline.price(
            replace(self.note, **DATE_RULES[self.issuer] | terms),
            self.market(shift or Shift()),
            greeks="none",
        )
        return prices.price.item()


def read(path: Path) -> list[Prospectus]:
    """The file's rows."""
    found = []
    for row in pd.read_csv(path, dtype=str, keep_default_na=False).to_dict("records"):
        terms = {
            key: row[key]
            for key in ("id", "underlyings", "strike_date", "structure", "period", "coupon", "dates")
        }
        for text in row["other_terms"].split("; "):
            (term,) = [
                {key: m[1]} for pattern, key in OTHER_TERMS.items() if (m := re.fullmatch(pattern, text))
            ]
            terms |= term
        currency = terms.pop("currency", "KRW")
        (note,) = as_book(pd.DataFrame([terms]), notional=1.0)
        pairs = re.findall(r"(\w+)/(\w+)=(\S+?)(?:;|$)", row["correlations"])
        correlations = {(first, second): float(value) for first, second, value in pairs}
        vols = [float(vol) for vol in row["vols"].split("/")]
        found.append(
            Prospectus(note, row["issuer"], currency, vols, correlations, float(row["issuer_fair_value"]))
        )
    return found


def main() -> None:
    """Print three Markdown tables, in bp of face."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    notes = read(parser.parse_args().file)

    def in_bp(price: Callable[[Prospectus], float]) -> Floats:
        return 100 * np.array([price(each) for each in notes])

    ours = in_bp(lambda each: each.price())
    gaps = ours - in_bp(lambda each: each.fair_value)
    markets = [{UNDERLYINGS[name][0] for name in each.note.underlyings} for each in notes]
    shares = np.array([bool({"MU", "PLTR", "AMAT"} & {*each.note.underlyings}) for each in notes])
    korean = np.array([own == {"XKRX"} for own in markets])
    groups = {
        "All": korean | ~korean,
        "Korean underlyings only": korean,
        "With a foreign index": ~korean & ~shares,
        "With a US share": shares,
    }
    _table("Ours less the issuer's", {label: gaps[chosen] for label, chosen in groups.items()})

    def shifted(shift: Shift, **terms: Any) -> Floats:
        return in_bp(lambda each: each.price(shift, **terms))

    typed, weekdays = np.array([bool(each.note.dates) for each in notes]), Shift(calendar="weekdays")
    rules = {
        "The default rule": shifted(Shift(), dates=None, roll="following", lead_days=0) - ours,
        "The issuer's rule, on the exchanges' calendars": shifted(Shift(), dates=None) - ours,
        "The issuer's rule, on weekdays": shifted(weekdays, dates=None) - shifted(weekdays),
    }
    _table("Dates by rule, less typed dates", {label: gaps[typed] for label, gaps in rules.items()})
    _table("What an input is worth", {label: shifted(shift) - ours for label, shift in SHIFTS.items()})


def _table(title: str, rows: dict[str, Floats]) -> None:
    print(f"| {title} | Notes | Mean, bp | Mean size, bp | Largest, bp |\n|---|--:|--:|--:|--:|")
    for label, gaps in rows.items():
        largest = gaps[np.abs(gaps).argmax()]
        print(f"| {label} | {len(gaps)} | {gaps.mean():+.1f} | {np.abs(gaps).mean():.1f} | {largest:+.0f} |")
    print(flush=True)


if __name__ == "__main__":
    main()
