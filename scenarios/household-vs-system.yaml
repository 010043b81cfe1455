# Every series here is synthetic. The study takes the homes' load and PV yield, and sizes PV and batteries itself.
# The PV size and the tariff below serve only a plain `abm run`.
name: household-vs-system
description: Sixteen houses in southern Sweden that stand for a region's prosumers (Heinisch et al. 2019).
period: {start: 2032-01-01, end: 2033-01-01, timezone: Europe/Stockholm}
location: {latitude: 57.7, longitude: 13.0}
forecast: perfect

households:
  - name: homes
    count: 16
    load: {synthetic: household, annual_kwh: [8000, 17600]}  # The paper's 21.6 TWh over 1.7 million homes.
    pv: {kwp: 4.7}  # Its 8.05 GW over those homes.

tariff:  # EUR/kWh
  buy: {synthetic: price, mean: 0.05, deviation: 0.03, scale: 1.25, add: 0.06625}
  sell: {synthetic: price, mean: 0.05, deviation: 0.03, add: 0.005}
