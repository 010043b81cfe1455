# Run it with: abm run examples/evening-cap.yaml --plugin examples/evening_cap.py
name: evening-cap
description: Commuters on synthetic data, whom the DSO pays to keep their cars out of the evening.
period: {start: 2025-01-06, end: 2025-01-13, timezone: Europe/Amsterdam}
forecast: naive
households:
  - name: commuters
    count: 12
    load: {synthetic: household}
    ev: {daily_kwh: 10, power_kw: 7.4, window: ["18:00", "07:00"]}
tariff: {buy: 0.30}
dso: {transformer_kw: 60, mechanism: limit}  # Without the limit, all cars would start at 21:00.
actors:
  - {kind: evening_cap, options: {cap_kw: 3, price_eur_kwh: 0.05}}
