# Every series here is synthetic. To use your own data, replace one with {file: my-data.csv}.
name: demo
description: All four actors over four weeks of spring, each planning on its own forecasts.
seed: 1
period: {start: 2025-04-07, end: 2025-05-05, step: 1h, timezone: Europe/Amsterdam}  # the end is exclusive
forecast: sarima  # or perfect, or naive

households:
  - name: commuters
    count: 12
    load: {synthetic: household}
    pv: {kwp: 3.5}
    connection_kw: 17
    ev: {daily_kwh: 8, power_kw: 7.4, window: ["18:00", "07:00"]}
    control: {strategy: optimal}  # or self_consumption, or none
  - name: storers
    count: 8
    load: {synthetic: household}
    pv: {kwp: 5}
    connection_kw: 17
    battery: {capacity_kwh: 7, power_kw: 3.3, soc_min: 0.1}
    appliances:
      - {name: dishwasher, power_kw: 1.2, duration: 1h, window: ["09:00", "23:00"]}

tariff:  # Illustrative, in EUR/kWh. With tax, fee and VAT, a kWh costs 0.315 by day and 0.242 by night.
  buy: {time_of_use: {"07:00": 0.16, "23:00": 0.10}}  # to the aggregator, which supplies the homes
  sell: 0.06
  energy_tax: 0.06  # to the government, as is the VAT
  network_fee: 0.04  # to the DSO, as is the fixed fee
  network_fixed_eur_year: 120
  vat: 0.21

ces:
  battery: {capacity_kwh: 120, power_kw: 50, soc_min: 0.1}
  rent_eur_kwh_year: 15  # paid by the aggregator, and a little less than the battery earns it

market:
  price: {synthetic: price}
  short: {synthetic: short}
  long: {synthetic: long}
  co2: {synthetic: co2}
  gate_closure: 1h

aggregator:
  cost_weight: 1
  co2_weight: 0.1
  balancing: follow_bid  # or passive, anticipate, or reoptimise

dso: {transformer_kw: 50, safety_kw: 2, mechanism: limit}  # try mechanism: none
