# Every series here is synthetic. Sizes, tariffs and limits are those of Terlouw et al. (2019), Tables 1 and 2.
# The paper does not publish its Swiss prices and emission factors, so those follow our defaults, which are Dutch.
name: battery-technologies
description: The 22 all-electric homes of Terlouw et al., whose aggregator trades a community battery.
period: {start: 2025-01-01, end: 2026-01-01, timezone: Europe/Amsterdam}
forecast: sarima

households:
  - name: homes
    count: 22
    load: {synthetic: household, annual_kwh: [4400, 8470]}  # includes heating; with the cars, 201 MWh is expected
    pv: {kwp: 2.6}                                          # 67.7 MWh is expected
  - name: cars  # The 22 cars are alike and scheduled together, so they are one load (Eq. 18), which halves the run time.
    count: 1
    load: 0
    ev: {daily_kwh: 162.8, power_kw: 30.8, window: ["21:00", "07:00"]}  # each 1.4 kW, and 37 km at our 0.2 kWh/km

tariff:  # EUR/kWh
  buy: {time_of_use: {"07:00": 0.183, "21:00": 0.101}}
  sell: 0.10

ces:
  battery: {technology: NMC-C, required_kwh: 165, power_kw: 82.5, soc_initial: 0.5}

market:
  price: {synthetic: price}
  short: {synthetic: short}
  long: {synthetic: long}
  co2: {synthetic: co2}
  allow_selling: false

aggregator: {cost_weight: 0.5, co2_weight: 0.5, coordination: central}
dso: {transformer_kw: 48.4, safety_kw: 1, mechanism: limit}
