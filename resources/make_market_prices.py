"""Write `made_up_prices.csv`. The prices are MADE UP, and only shaped like those of a market with much PV."""

from pathlib import Path

import numpy as np
import pandas as pd


def main() -> None:
    time, random = pd.date_range("2016-01-01", "2016-12-31 23:00", freq="h"), np.random.default_rng(0)
    hour, days = time.hour.to_numpy(), len(time) // 24
    summer = np.sin(np.pi * time.dayofyear.to_numpy() / days) ** 2
    level, sun, scarcity = (each.repeat(24) for each in random.lognormal(0, [[0.2], [0.4], [0.5]], (3, days)))

    def around(peak: float, hours: float) -> np.ndarray:
        return np.exp(-(((hour - peak) / hours) ** 2))

    peaks = 20 * around(7.5, 1.5) + 45 * around(19, 2)
    table = pd.DataFrame(
        {
            "price": 75 * level + scarcity * peaks - (15 + 55 * summer) * sun * around(12.5, 3),
            "symmetric": random.lognormal(2, 0.5, len(time) // 4).repeat(4),
        },
        time.rename("time"),
    )
    table.to_csv(Path(__file__).with_name("made_up_prices.csv"), float_format="%.1f", date_format="%Y-%m-%d %H:%M")


if __name__ == "__main__":
    main()
