# Every series here is synthetic.
name: community-shares
description: Twenty homes each plan a share of one community battery, sized by their export.
period: {start: 2025-01-01, end: 2026-01-01, timezone: Europe/Amsterdam}
forecast: perfect

households:
  - name: homes
    count: 20
    load: {synthetic: household}
    pv: {kwp: 4}
    connection_kw: 17

ces:
  battery: {capacity_kwh: 140, power_kw: 66, soc_min: 0.1}
  shares: {rule: export_quantile, quantile: 0.9}

tariff:  # EUR/kWh
  buy: {synthetic: price, add: 0.15}
  sell: {synthetic: price}
