# Every series here is synthetic.
name: congestion-mechanisms
description: Cars and batteries of 24 homes chase the same cheap hours behind a 50 kW transformer, for two weeks in spring.
seed: 1
period: {start: 2025-03-31, end: 2025-04-14, step: 1h, timezone: Europe/Amsterdam}  # the end is exclusive
forecast:
  load: {method: noisy, error: 0.2}
  pv: {method: noisy, error: 0.2}
  price: perfect  # homes read it off their tariff, so the central plan must know it too

households:
  - name: drivers
    count: 10
    connection_kw: 17
    pv: {kwp: 4, curtailable: true}
    ev:
      daily_kwh: {distribution: uniform, min: 6, max: 20}
      power_kw: 11
      window: [{distribution: uniform, min: "17:00", max: "20:00"}, "07:00"]
  - name: storers
    count: 6
    connection_kw: 17
    pv: {kwp: 7, curtailable: true}
    battery: {capacity_kwh: 10, power_kw: 5}
  - name: others  # nothing to shift
    count: 8
    connection_kw: 17

tariff:  # EUR/kWh. Homes pay the market price, so only the transformer sets their interest against the street's.
  buy: {synthetic: price}
  sell: {synthetic: price}

ces:
  battery: {capacity_kwh: 30, power_kw: 15}

market:
  price: {synthetic: price}
  short: {synthetic: price, add: 0.03}
  long: {synthetic: price, add: -0.03}

dso: {transformer_kw: 50, safety_kw: 2, mechanism: none}  # the study tries each mechanism in turn
