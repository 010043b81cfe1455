# The appliances' powers (Table 1), the EV and its times (Table 2) and the battery are those of Erdinc et al.
# They only plotted the loads, the PV and the price. So when and how long each appliance runs, the sun and the buying
# price are synthetic. The study chooses the sizes of PV and battery itself.
name: pv-battery-sizing
description: The three household types of Erdinc et al., with synthetic routines, sun and prices, for the study of PV and battery sizes.
period: {start: 2025-01-01, end: 2026-01-01, timezone: Europe/Istanbul}
location: {latitude: 41.0, longitude: 29.0}
forecast: perfect

households:
  - name: family-at-home  # Case 1: four people, one of them at home on weekdays.
    # Fixed use 0.05 kW, the telephone 0.005 kW, and the refrigerator's 1.666 kW for 5% of the time.
    load: &standing 0.1383
    pv: &pv {kwp: 10, profile: {synthetic: pv, tilt: 30, azimuth: 180}}
    battery: &battery {capacity_kwh: 10, power_kw: 2, soc_min: 0.25, soc_initial: 0.5}
    control: &control {strategy: self_consumption}
    appliances:
      - &breakfast
        name: breakfast
        days: weekdays
        window: ["07:00", "08:00"]
        phases: &morning
          - &kettle {power_kw: 2, duration: 6min}
          - &toaster {power_kw: 0.8, duration: 10min}
          - &hairdryer {power_kw: 1.8, duration: 10min}
          - &straightener {power_kw: 0.055, duration: 10min}
      - &late_breakfast {name: late_breakfast, days: weekend, window: ["09:00", "10:00"], phases: *morning}
      - name: daytime
        window: ["12:00", "17:00"]
        phases: &daytime
          - &microwave {power_kw: 1.2, duration: 10min}
          - &hood {power_kw: 0.225, duration: 30min}
          - &tv {power_kw: 0.083, duration: 2h}
          - *kettle
          - &computer {power_kw: 0.15, duration: 2h}
          - &printer {power_kw: 0.011, duration: 10min}
      - name: laundry
        days: [mon, wed, sat]
        window: ["10:00", "12:00"]
        phases: &laundry
          - &washing_machine {power_kw: 1.4, duration: 1h}
          - &iron {power_kw: 2.4, duration: 30min}
      - &dinner
        name: dinner
        window: ["18:00", "21:00"]
        phases:
          - &oven {power_kw: 2.4, duration: 45min}
          - *hood
          - *kettle
          - &dishwasher {power_kw: 1.32, duration: 1h}
      - &evening {name: evening, window: ["19:00", "24:00"], phases: [*computer, *tv]}
      - &lighting {name: lighting, power_kw: 0.1, duration: 3h, window: ["21:00", "24:00"]}
      - &early_lighting {name: early_lighting, power_kw: 0.1, duration: 3h, window: ["18:00", "21:00"], months: [9, 10, 11, 12, 1, 2]}
      - {name: air_conditioner, power_kw: 1.14, duration: 8h, window: ["13:00", "21:00"], months: &summer [6, 7, 8]}
    # A 16 kWh car that leaves full and returns half full. A window is from its arrival to its departure.
    ev:
      <<: &car {capacity_kwh: 16, daily_kwh: 8, power_kw: 3.3, soc_min: 0.3, charge_efficiency: 0.95, discharge_efficiency: 0.95, discharge: v2h}
      window: ["18:00", "08:00"]
      schedule:
        - {days: weekdays, months: [3, 4, 5, 6, 7, 8], window: ["19:00", "08:00"]}
        - {days: sat, window: ["23:00", "21:00"]}
        - {days: sat, months: *summer, window: ["18:00", "14:00"]}
        - {days: sat, months: &winter [12, 1, 2], window: ["23:00", "20:00"]}
        - &sunday {days: sun, daily_kwh: 0}

  - name: working-family  # Case 2: four people, and nobody at home on weekdays.
    load: *standing
    pv: *pv
    battery: *battery
    control: *control
    appliances:
      - *breakfast
      - *late_breakfast
      - &weekend {name: daytime, days: weekend, window: ["12:00", "17:00"], phases: *daytime}
      - {name: laundry, days: weekend, window: ["10:00", "12:00"], phases: *laundry}
      - *dinner
      - *evening
      - *lighting
      - *early_lighting
      - &cooling {name: air_conditioner, power_kw: 1.14, duration: 4h, window: ["18:00", "22:00"], months: *summer}
    ev:
      <<: *car
      window: ["17:00", "09:00"]
      schedule:
        - {days: weekdays, months: &spring [3, 4, 5], window: ["17:00", "08:00"]}
        - {days: sat, window: ["17:00", "14:00"]}
        - {days: sat, months: *spring, window: ["23:00", "18:00"]}
        - {days: sat, months: *summer, window: ["19:00", "11:00"]}
        - *sunday

  - name: single  # Case 3: one person, at work on weekdays.
    load: *standing
    pv: *pv
    battery: *battery
    control: *control
    appliances:
      - {name: breakfast, window: ["07:00", "08:00"], phases: [*kettle, *toaster]}
      - *weekend
      - {name: laundry, days: sun, window: ["10:00", "13:00"], phases: [*washing_machine, *iron, *dishwasher]}
      - {name: dinner, window: ["19:00", "20:00"], phases: [*microwave, *hood, *kettle]}
      - *evening
      - *lighting
      - *early_lighting
      - *cooling
    ev:
      <<: *car
      window: ["17:00", "08:00"]
      schedule:
        # Saturday's trip ends at midnight, so it belongs to Sunday.
        - {days: sat, daily_kwh: 0}
        - {days: sun, window: ["00:00", "22:00"]}
        - {days: sun, months: [3, 4, 5, 6, 7, 8], window: ["00:00", "21:00"]}

tariff:
  # As in the paper, it peaks at 19:00 and stays below the highest selling price.
  buy:
    time_of_use: {
      "00:00": 0.027, "01:00": 0.024, "02:00": 0.022, "03:00": 0.021, "04:00": 0.022, "05:00": 0.024,
      "06:00": 0.028, "07:00": 0.033, "08:00": 0.036, "09:00": 0.037, "10:00": 0.038, "11:00": 0.038,
      "12:00": 0.037, "13:00": 0.036, "14:00": 0.035, "15:00": 0.035, "16:00": 0.037, "17:00": 0.041,
      "18:00": 0.045, "19:00": 0.048, "20:00": 0.044, "21:00": 0.039, "22:00": 0.034, "23:00": 0.030}
  sell: 0.05
