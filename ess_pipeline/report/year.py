"""The measured days as a calendar."""

import pandas as pd

from ess_pipeline.report.folder import Record, records

CALENDARS = {"holds_without_storage": "With nothing built", "holds": "With this plan"}


def calendars(days: pd.DataFrame) -> list[Record]:
    """A calendar per kind of operation, with a row per month and a cell per day."""
    known = [column for column in CALENDARS if column in days and days[column].notna().any()]
    return [_calendar(days, column) for column in known]


def _calendar(days: pd.DataFrame, column: str) -> Record:
    by_date = {day["date"][:10]: day for day in records(days)}
    months = {}
    for month in map(pd.Period, sorted({date[:7] for date in by_date})):
        dates = [f"{month}-{day:02}" for day in range(1, month.days_in_month + 1)]
        months[str(month)] = [(date, by_date.get(date, Record())[column]) for date in dates]
    verdicts = days[column].dropna().astype(bool)
    return Record(title=CALENDARS[column], months=months, failing=int((~verdicts).sum()), days=len(verdicts))


def failing_days(days: pd.DataFrame) -> list[Record]:
    return sorted((day for day in records(days) if day["holds"] is False), key=lambda day: day["date"])
