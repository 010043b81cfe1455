# Every series here is synthetic. For your own meters, replace `load` and `pv` with net: {file: my-meters.csv}.
# The study reads the load and the PV on a finer grid, and chooses the batteries itself.
name: battery-sizing
description: The 79 homes of Schram et al., 58 of them with PV, for the study of battery sizes and peak shaving.
period: {start: 2025-01-01, end: 2026-01-01, timezone: Europe/Amsterdam}
forecast: perfect

households:
  - name: solar
    count: 58
    load: {synthetic: household, annual_kwh: [2000, 5600]}
    pv: {kwp: {distribution: normal, mean: 2.4, sd: 0.74, min: 0.8, max: 4.4}}
    battery: {capacity_kwh: 3.5, power_kw: 3.5, charge_efficiency: 0.94, discharge_efficiency: 0.94, soc_initial: 0}
    control: {strategy: self_consumption}  # or night_precharge, peak_shaving or hybrid
  - name: others
    count: 21
    load: {synthetic: household, annual_kwh: [2000, 5600]}

tariff: {buy: 0.22, sell: 0.06}  # EUR/kWh, 0.16 apart as in the paper
