# Every series here is synthetic. Sizes and limits are those of van der Stelt et al. (2018), Tables 1 and 2.
name: home-vs-community
description: The 39 homes of van der Stelt et al., each planning a washing machine and a share of a community battery.
period: {start: 2025-01-01, end: 2026-01-01, timezone: Europe/Amsterdam}
forecast: perfect

households:
  - name: homes
    count: 39
    load: {synthetic: household, annual_kwh: [3600, 7600]}  # with the washing machine, about 6,088 kWh a home
    pv: {kwp: {distribution: normal, mean: 1.77, sd: 0.5, min: 0.7, max: 2.84}}  # about 2,088 kWh; the spread is ours
    connection_kw: 6.5
    appliances:
      - {name: washing_machine, power_kw: 0.67, duration: 2h}
    control: {strategy: optimal, horizon: 1d, replan: 1d, terminal: at_least}

ces:
  battery: {capacity_kwh: 200, power_kw: 200, soc_min: 0.25, soc_max: 0.9, soc_initial: 0.5}
  shares: {rule: export_quantile, quantile: 0.9}

tariff:  # EUR/kWh. The paper's real-time tariff is not published, and exports earn nothing.
  buy: {synthetic: price, add: 0.15}
  sell: 0
