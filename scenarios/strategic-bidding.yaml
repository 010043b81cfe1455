# This street is synthetic: every number here is made up.
name: strategic-bidding
description: The cars of 16 homes all want the cheapest hours of the night, and the DSO pays some of them to move.
seed: 1
period: {start: "2025-01-06T12:00", end: "2025-03-03T12:00", step: 1h}  # eight weeks; the end is exclusive
forecast: perfect  # so that sellers deliver what they sell, and only their bidding differs

households:
  - name: early  # can charge before the cheapest hours, for 0.02 EUR/kWh more
    count: 8
    load: 0.5
    ev:
      daily_kwh: {distribution: uniform, min: 13, max: 16}
      power_kw: 11
      window: ["18:00", "07:00"]
  - name: late  # can only charge after them, for 0.05 EUR/kWh more
    count: 8
    load: 0.5
    ev:
      daily_kwh: {distribution: uniform, min: 13, max: 16}
      power_kw: 11
      window: ["02:00", "07:00"]

tariff:  # EUR/kWh
  buy: {time_of_use: {"02:00": 0.20, "04:00": 0.25, "07:00": 0.30, "22:00": 0.22}}

dso:
  transformer_kw: 58
  safety_kw: 2
  mechanism: flex_market
  flex_market: {cap_eur_kwh: 0.15}  # the study tries each bidder under each pricing rule
