"""Print the synthetic column of the table in docs/synthetic-data.md: ``python -m benchmarks.calibration``."""

import numpy as np
import pandas as pd

from abm.timeseries.grid import TimeGrid
from abm.timeseries.synthetic import Location, SyntheticSeries, World

ZONE = "Europe/Amsterdam"
SEEDS = range(20)


def synthetic_year(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """2023 with default settings: 60 homes and the region by the hour, and imbalance prices by the quarter."""
    hours, quarters = (World(TimeGrid.between("2023", "2024", step, ZONE), seed, Location()) for step in (3600, 900))
    names = [f"home-{number}" for number in range(60)]

    def table(world: World, *kinds: str) -> pd.DataFrame:
        specs = {kind: SyntheticSeries.model_validate({"synthetic": kind}) for kind in kinds}
        return pd.DataFrame({kind: world.series(specs[kind], names).mean(axis=1) for kind in kinds}, world.grid.local)

    homes = pd.DataFrame(hours.series(SyntheticSeries(synthetic="household"), names), hours.grid.local)
    return homes, table(hours, "price", "co2", "pv", "temperature"), table(quarters, "price", "short", "long")


def figures(homes: pd.DataFrame, region: pd.DataFrame, imbalance: pd.DataFrame) -> dict[str, float]:
    """The statistics of a year, synthetic or measured, laid out as `synthetic_year` does and in inner units."""
    price, co2, pv, temperature = (region[kind] for kind in ("price", "co2", "pv", "temperature"))
    spread = imbalance["short"] - imbalance["price"]
    street, total = homes.iloc[:, :22], homes.sum(axis=1)
    clock = pd.DatetimeIndex(homes.index)
    by_hour, by_month = total.groupby(clock.hour).mean(), total.groupby(clock.month).mean()
    return {
        "Homes: least use, kWh": homes.sum().min(),
        "Homes: most use, kWh": homes.sum().max(),
        "Homes: hourly peak over mean": (homes.max() / homes.mean()).median(),
        "Homes: deviation over mean": (homes.std() / homes.mean()).median(),
        "Homes: autocorrelation at 1 h": float(np.median([homes[home].autocorr(1) for home in homes])),
        "Homes: autocorrelation at 24 h": float(np.median([homes[home].autocorr(24) for home in homes])),
        "Homes: joint over summed peaks of 22": street.sum(axis=1).max() / street.max().sum(),
        "Homes: busiest over quietest hour": by_hour.max() / by_hour.min(),
        "Homes: January over July": by_month[1] / by_month[7],
        "Price: mean, EUR/MWh": 1000 * price.mean(),
        "Price: deviation, EUR/MWh": 1000 * price.std(),
        "Price: autocorrelation at 1 h": price.autocorr(1),
        "Price: autocorrelation at 24 h": price.autocorr(24),
        "Price: negative hours, %": 100 * (price < 0).mean(),
        "Short less price: deviation, EUR/MWh": 1000 * spread.std(),
        "Short less price: autocorrelation at 15 min": spread.autocorr(1),
        "Short and long differ, % of slots": 100 * (imbalance["short"] != imbalance["long"]).mean(),
        "CO2: mean, g/kWh": 1000 * co2.mean(),
        "CO2: deviation, g/kWh": 1000 * co2.std(),
        "PV: kWh per kWp": pv.sum(),
        "Temperature: mean, degC": temperature.mean(),
        "Temperature: deviation, degC": temperature.std(),
        "Correlation: price and CO2": price.corr(co2),
        "Correlation: price and PV": price.corr(pv),
        "Correlation: price and load": price.corr(total),
        "Correlation: price and temperature": price.corr(temperature),
        "Correlation: CO2 and PV": co2.corr(pv),
        "Correlation: PV and temperature": pv.corr(temperature),
    }


def main() -> None:
    """Print each figure's mean and range over the seeds."""
    table = pd.DataFrame([figures(*synthetic_year(seed)) for seed in SEEDS])
    print(f"| figure | synthetic, mean of {len(SEEDS)} seeds | range |\n|---|---|---|")
    for name, values in table.items():
        size = abs(values.mean())
        digits = 0 if size >= 30 else 1 if size >= 2 else 2
        mean, low, high = (f"{value:,.{digits}f}" for value in (values.mean(), values.min(), values.max()))
        print(f"| {name} | {mean} | {low} to {high} |")


if __name__ == "__main__":
    main()
