# Run it with: abm run examples/hot-water.yaml --plugin examples/hot_water.py
# Every series here is synthetic.
name: hot-water
description: Twelve homes plan their boilers and cars within a capacity band, and divert spare sun into the tank.
seed: 1
period: {start: 2025-04-07, end: 2025-04-14, timezone: Europe/Amsterdam}

forecast:
  load: {method: like_days, options: {days: 14}}  # the plugin's forecaster
  pv: naive

households:
  - count: 12
    pv: {kwp: 3}
    ev: {daily_kwh: 8, power_kw: 7.4, ownership: 0.5}
    assets:
      - {kind: boiler, ownership: 0.75, options: {power_kw: 2, tank_kwh: 8, daily_kwh: 6}}  # the plugin's asset
    control: {strategy: solar_diverter}  # the plugin's strategy

tariff:  # EUR/kWh
  buy: {time_of_use: {"07:00": 0.30, "23:00": 0.22}}
  sell: 0.06

dso:
  transformer_kw: 35
  mechanism: capacity_band  # the plugin's mechanism. To go without, write none here and {} as the options.
  options: {band_kw: 2.5, price_eur_kwh: 0.25}
