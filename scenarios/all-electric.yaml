# Every series here is synthetic.
name: all-electric
description: Twelve all-electric homes with heat pumps and cars, over two winter weeks on a dynamic tariff.
seed: 1
period: {start: 2025-02-03, end: 2025-02-17, step: 1h, timezone: Europe/Amsterdam}  # the end is exclusive
forecast: naive  # or perfect, or sarima
temperature: {synthetic: temperature}

households:
  - name: commuters
    count: 6
    load: {synthetic: household}
    pv: {kwp: 4}
    connection_kw: 17
    heat_pump:
      power_kw: 3
      heat_loss_kw_k: 0.16
      building: {capacity_kwh_k: 8, below_k: 0.5, above_k: 1.5}
    ev:
      capacity_kwh: 60
      daily_kwh: 9
      power_kw: 11
      min_power_kw: 1.4
      window: ["18:00", "07:30"]  # arrival, departure
      schedule:
        - {days: sat, window: ["16:00", "10:00"], daily_kwh: 14}
        - {days: sun, daily_kwh: 0}  # at home all day
      soc_min: 0.2
      soc_departure: 0.8
      charge_efficiency: 0.92
      discharge_efficiency: 0.92
      discharge: v2h  # or v2g, or none
      wear_eur_kwh: 0.03
  - name: families
    count: 4
    load: {synthetic: household}
    pv: {kwp: 5}
    connection_kw: 17
    peak_limit_kw: {time_of_use: {"17:00": 4, "20:00": 17}}
    heat_pump:
      power_kw: 3.5
      heat_loss_kw_k: 0.2
      hot_water_kwh: 8
      buffer: {capacity_kwh: 12}
    appliances:
      - name: washer
        phases: [{power_kw: 2, duration: 20min}, {power_kw: 0.2, duration: 1h}, {power_kw: 0.6, duration: 10min}]
        window: ["08:00", "22:00"]
        days: [mon, wed, sat]
      - {name: dryer, power_kw: 0.9, duration: 2h, window: ["22:00", "07:00"], days: [mon, sat], interruptible: true}
  - name: storers
    count: 2
    load: {synthetic: household}
    pv: {kwp: 6}
    connection_kw: 17
    heat_pump: {power_kw: 3, heat_loss_kw_k: 0.14}  # follows the demand for heat
    battery: {technology: LFP-C, required_kwh: 7.5, power_kw: 3.75}

tariff:  # EUR/kWh
  buy: {synthetic: price, add: 0.15}
  sell: {synthetic: price}

dso: {transformer_kw: 50, safety_kw: 2, mechanism: limit}  # try mechanism: none
