# Every series here is synthetic.
name: home-batteries
description: Twenty homes plan their own battery and washing machine against a dynamic tariff.
period: {start: 2025-01-01, end: 2026-01-01, timezone: Europe/Amsterdam}
forecast: perfect

households:
  - name: homes
    count: 20
    load: {synthetic: household}
    pv: {kwp: 4}
    connection_kw: 17
    battery: {capacity_kwh: 7, power_kw: 3.3, soc_min: 0.1}
    appliances:
      - {name: washing_machine, power_kw: 0.7, duration: 2h, window: ["07:00", "22:00"]}
    control: {strategy: optimal}  # or self_consumption, or none

tariff:  # EUR/kWh
  buy: {synthetic: price, add: 0.15}
  sell: {synthetic: price}
