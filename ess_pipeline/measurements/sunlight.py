"""Checking irradiance against the sun's course at the site, and filling its gaps by that course."""

import numpy as np
import pandas as pd

from ess_pipeline.measurements.checks import standing_still
from ess_pipeline.measurements.gaps import fill_from_similar_days
from ess_pipeline.measurements.recording import HOUR, Log, Unreadable
from ess_pipeline.study.sources import Site

SOLAR_CONSTANT_W_PER_M2 = 1361
#: Below this many days, clouds alone can move the day's centre, or keep every hour dark.
FEW_DAYS = 14
#: With less sunlight than this above the air, the share of it that arrives says little.
LOW_SUN_W_PER_M2 = 20
CLOCK_HINT = "Check the file's `timezone` and `timestamps`, and the site's latitude and longitude (east is positive)"


def check_sunlight(weather: pd.DataFrame, site: Site, stuck_hours: int | None, log: Log) -> pd.DataFrame:
    """Refuse hourly weather that cannot be this site's in W/m2, and blank the spells in which its sensor was stuck."""
    sun = sun_in(weather.index, site)
    ghi = weather["ghi"]
    if ghi.max() == 0 and sun["top"][ghi.notna()].max() > 200:
        raise Unreadable("ghi is zero throughout, though the sun is up")
    if stuck_hours is not None:
        # A sensor at zero is right through the polar night.
        sunny_day = sun["top"].rolling(25, center=True, min_periods=1).max() > 200
        stuck = standing_still(weather[["ghi"]], max(stuck_hours, 24))["ghi"] & ((ghi > 0) | sunny_day)
        if 0 < stuck.sum() < ghi.count():
            log.warnings.append(
                f"ghi was taken as missing where stuck ({stuck.sum()} h, from {stuck.idxmax():%Y-%m-%d}). "
                "If that is real, set `stuck_hours: null`"
            )
            ghi = ghi.mask(stuck)
    # Only whole days show where the centre of the day lies.
    solar_day = (weather.index + site.longitude / 15 * HOUR).normalize()
    whole = ghi.notna().groupby(solar_day).transform("sum") >= 22
    if ghi[whole].sum() > 0:
        _check_clock(ghi[whole], sun[whole], log)
        _check_unit(ghi[whole], sun["top"][whole], log)
    return _without_foreign_parts(weather.assign(ghi=ghi), log)


def filled_weather(weather: pd.DataFrame, site: Site, with_ghi: bool) -> pd.DataFrame:
    """A gap in `ghi` gets the clearness of similar days, and so follows the sun. What cannot be filled is left out."""
    filled = fill_from_similar_days(weather, site.timezone).assign(ghi=weather.ghi)
    if with_ghi and weather.ghi.hasnans:
        top = sun_in(weather.index, site)["top"]
        clearness = fill_from_similar_days((weather.ghi / top).where(top > LOW_SUN_W_PER_M2).to_frame(), site.timezone)
        filled["ghi"] = weather.ghi.fillna(top * clearness.fillna(clearness.mean().fillna(0)).iloc[:, 0].clip(0, 1))
    # Another day's direct and diffuse light would contradict this day's ghi.
    source = {name: weather if name in ("dni", "dhi") else filled for name in weather.columns.drop("ghi")}
    return filled.drop(columns=[name for name, table in source.items() if table[name][filled.ghi.notna()].isna().any()])


def sun_in(starts: pd.DatetimeIndex, site: Site, step: pd.Timedelta = HOUR) -> pd.DataFrame:
    """For each step: the horizontal irradiance above the air, whether it is all night, and the hour angle."""
    from pvlib import solarposition

    day = starts.dayofyear.to_numpy()
    angle = np.radians(
        solarposition.hour_angle(starts + step / 2, site.longitude, solarposition.equation_of_time_spencer71(day))
    )
    latitude, declination = np.radians(site.latitude), solarposition.declination_spencer71(day)
    within_step = np.radians([[-7.5], [0.0], [7.5]]) * (step / HOUR)
    height = np.cos(solarposition.solar_zenith_analytical(latitude, np.asarray(angle) + within_step, declination))
    top = SOLAR_CONSTANT_W_PER_M2 * height.clip(0).mean(axis=0)
    return pd.DataFrame({"top": top, "night": height.max(axis=0) < -0.05, "angle": angle}, starts)


def _check_clock(ghi: pd.Series, sun: pd.DataFrame, log: Log) -> None:
    late_hours = np.angle((ghi * np.exp(1j * sun["angle"])).sum()) * 12 / np.pi
    night_share = ghi[sun["night"]].sum() / ghi.sum()
    slack_hours = 1.0 if len(ghi) < 24 * FEW_DAYS else 0.0
    off_centre = f"ghi peaks {abs(late_hours):.1f} hours {'after' if late_hours > 0 else 'before'} solar noon"
    at_night = f"{night_share:.1%} of ghi falls at night"
    # Twilight and a sensor's offset are no sunshine, though in a dark month they may be much of the sum.
    shines = (ghi[sun["night"]] > 20).any()
    if abs(late_hours) > 1.5 + slack_hours:
        raise Unreadable(f"{off_centre}{f', and {at_night}' if shines else ''}. {CLOCK_HINT}")
    if shines and night_share > 0.03:
        raise Unreadable(f"{at_night}. {CLOCK_HINT}")
    if abs(late_hours) > 0.4 + slack_hours / 2:
        log.warnings.append(f"{off_centre}. {CLOCK_HINT}")
    elif shines and night_share > 0.002:
        log.warnings.append(f"{at_night}. {CLOCK_HINT}")


def _check_unit(ghi: pd.Series, top: pd.Series, log: Log) -> None:
    """The brightest hours get about three quarters of what arrives above the air, unless the file is a dull spell."""
    clearness = (ghi / top)[top > 200].dropna()
    if clearness.empty:
        return
    brightest, days = clearness.quantile(0.95), len(ghi) / 24
    remark = (
        f"ghi reaches {ghi.max():.4g}, and its brightest hours have {brightest:.1%} of the sunlight above the air, "
        "where about 75% is usual in W/m2. Set `irradiance_unit`, or check the site's latitude"
        f"{' and the `timezone` of the file' * bool(brightest > 1)}"
    )
    if not (0.03 if days < FEW_DAYS else 0.15 if days < 90 else 0.35) < brightest < 1.5:
        raise Unreadable(remark)
    if brightest < 0.4:
        log.warnings.append(remark)


def _without_foreign_parts(weather: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Leave out a direct or diffuse part that cannot belong to this ghi. The PV model then derives its own."""
    for name, low, high in (("dhi", 0.05, 1.1), ("dni", 0.02, 8.0)):
        if name in weather and (total := weather["ghi"][weather[name].notna()].sum()) > 0:
            ratio = weather[name][weather["ghi"].notna()].sum() / total
            if not low < ratio < high:
                log.warnings.append(f"{name} was left out, as it sums to {ratio:.3g} times ghi")
                weather = weather.drop(columns=name)
    return weather
