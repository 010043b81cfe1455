"""Random scenarios that mix every device, rule and clock, to find what fails only in combination."""

import random

import numpy as np
import pandas as pd

STARTS = [
    ("2025-03-29", "Europe/Amsterdam"),  # The clock goes forward,
    ("2025-10-25 13:00", "Europe/Amsterdam"),  # and back.
    ("2024-12-30 22:00", "Europe/London"),  # A month and a year end.
    ("2024-02-28", "Asia/Kolkata"),  # A leap day, half an hour off UTC.
    ("2025-09-06", "America/Santiago"),  # A day without a midnight.
    ("2025-06-06", "UTC"),
]
WINDOWS = [["18:00", "07:00"], ["21:30", "06:15"], ["08:00", "17:00"], ["00:00", "24:00"], ["23:00", "03:00"]]
HISTORY_DAYS = 8
DSO_PRICES = {
    "dynamic_price": {"cap_eur_kwh": 0.5},
    "flex_market": {"cap_eur_kwh": 0.5},
    "dimming": {"rebate_eur_year": 150},
}
"""The defaults, written out so that a test can change every price of a street."""


class Street:
    """`changed_from` is the hour of the period from which load, PV, temperature and market prices are other ones."""

    def __init__(self, seed, changed_from=None):
        self.seed, self.changed_from, self.random, self.drawn = seed, changed_from, random.Random(seed), 0
        start, self.zone = self.pick(*STARTS)
        self.start, self.hours = pd.Timestamp(start, tz=self.zone), self.pick(30, 36, 54)
        first = self.start - pd.Timedelta(days=HISTORY_DAYS)
        self.index = pd.date_range(first, periods=HISTORY_DAYS * 24 + self.hours, freq="h")

    def pick(self, *options):
        return self.random.choice(options)

    def some(self, chance=0.35, **keys):
        """Each key by that chance, with one of its values."""
        return {key: self.pick(*values) for key, values in keys.items() if self.random.random() < chance}

    def series(self, low, high, published=False):
        self.drawn += 1
        values = np.random.default_rng([self.seed, self.drawn]).uniform(low, high, len(self.index))
        if self.changed_from is not None and not published:
            later = slice(HISTORY_DAYS * 24 + self.changed_from, None)
            values[later] = low + high - values[later]
        return pd.Series(values, self.index)

    def price(self, low, high, time):
        """A price whose next day comes out at `time`. Only the days that are not out by `changed_from` change."""
        values = self.series(low, high, published=True)
        if self.changed_from is not None:
            clock = (self.start + pd.Timedelta(hours=self.changed_from, minutes=-1)).tz_localize(None)
            last_known = (clock - pd.Timedelta(f"{time}:00")).normalize() + pd.Timedelta(days=1)
            later = self.index.tz_localize(None).normalize() > last_known
            values[later] = low + high - values[later]
        return {"file": values, "published": time}

    def battery(self, size):
        limits = self.pick({}, {"soc_min": 0.2, "soc_max": 0.9, "soc_initial": 0.2}, {"technology": "VRFB"})
        more = self.some(0.2, soc_final=[0.9], yearly_discharge_kwh=[100 * size], charge_efficiency=[0.8, 1])
        return {"capacity_kwh": size, "power_kw": size * self.pick(0.1, 0.5, 2), **limits, **more}

    def ev(self):
        trips = [{"days": "weekend", "daily_kwh": self.pick(0, 20)}]
        car = {"daily_kwh": self.pick(5, 25), "power_kw": self.pick(2.3, 11), "window": self.pick(*WINDOWS[:3])}
        car |= self.some(schedule=[trips], min_power_kw=[1.4], charge_efficiency=[0.9], ownership=[0.5])
        return car | self.pick({}, {"capacity_kwh": 40, "soc_departure": 0.8, "discharge": self.pick("v2h", "v2g")})

    def appliance(self, name):
        phases = [{"power_kw": 2, "duration": "20min"}, {"power_kw": 0.3, "duration": "70min"}]
        plain = {"power_kw": 2, "duration": self.pick("90min", "2h")}
        programme = self.pick(plain, plain | {"interruptible": True}, {"phases": phases})
        return {"name": name, "window": self.pick(*WINDOWS), **programme, **self.some(0.2, days=["weekdays"])}

    def group(self, name):
        sun = np.sin((self.index.hour.to_numpy() - 6) / 12 * np.pi).clip(min=0)
        loads = pd.DataFrame({f"{name}{number}": self.series(0, 2.5) for number in range(self.pick(1, 2, 3))})
        pv = {"kwp": self.pick(0, 3, 9), "profile": sun * self.series(0, 1)} | self.some(curtailable=[True])
        heating = {"power_kw": self.pick(1, 5), "heat_loss_kw_k": 0.15}
        heating |= self.some(0.5, buffer=[{"capacity_kwh": 8}], building=[{"capacity_kwh_k": 4}])
        control = {"strategy": self.pick(*["optimal"] * 5, "self_consumption", "none", "night_precharge")}
        control |= self.some(replan=["3h", "12h", "2d"], terminal=["equal", "at_least"])
        control |= self.some(0.1, ties=["spread", "random"], realtime=["schedule"])
        group = {
            "name": name,
            "load": loads,
            "control": control,
            **self.some(0.7, pv=[pv], battery=[self.battery(self.pick(0, 5, 12)) | self.some(ownership=[0.5])]),
            **self.some(0.5, ev=[self.ev()], appliances=[[self.appliance(name) for name in self.pick("a", "ab")]]),
            **self.some(heat_pump=[heating], connection_kw=[2, 6, 17]),
            **self.some(0.15, peak_limit_kw=[{"time_of_use": {"17:00": 2, "21:00": 9}}]),
            **self.some(0.1, export_limit_kw=[0, 3]),
        }
        return group | self.some(0.25, table=[{"file": self.table(group)}])

    def table(self, group):
        """A row for each home. An empty cell keeps the group's value."""
        cells = {"connection_kw": (4, 17), "pv.kwp": (0, 6), "battery.power_kw": (1, 4), "ev.daily_kwh": (3, 12)}
        keys = [key for key in cells if "." not in key or key.split(".")[0] in group]
        return pd.DataFrame(
            [{"name": home} | {key: self.pick(None, *cells[key]) for key in keys} for home in group["load"]]
        )

    def tariff(self):
        dynamic = self.series(-0.1, 0.4, published=True)
        rates = {"buy": self.pick(0.3, {"time_of_use": {"07:00": 0.3, "23:00": 0.2}}, dynamic)}
        rates["sell"] = self.pick(0, 0.08, dynamic - 0.05)
        fees = {"energy_tax": [0.1], "network_fee": [0.05], "network_fixed_eur_year": [300], "vat": [0.21]}
        times = ["13:00", "17:20", "24:00"]
        ranges = {"buy": (0.1, 0.4), "sell": (-0.05, 0.1), "network_fee": (0, 0.1)}
        rates |= self.some(0.3, **{key: [self.price(*ends, self.pick(*times))] for key, ends in ranges.items()})
        return rates | self.some(0.2, **fees, net_metering=[True], capacity=[{"eur_kw_month": 4, "min_kw": 2.5}])

    def market(self):
        price = self.series(-0.05, 0.2)
        sides = {"short": price + self.series(0, 0.2), "long": price - self.series(0, 0.2)}
        rules = {"imbalance": ["single"], "allow_selling": [False], "product": ["1h", "4h"], "min_bid_kw": [3]}
        ahead = self.price(0, 0.15, "13:00")  # That is also the default.
        rules |= {"gate_closure": ["0min", "45min", "3h"], "day_ahead": [{"price": ahead}, {"price": ahead["file"]}]}
        rules |= {"price": [self.price(-0.05, 0.2, "15:00")], "imbalance_delay": ["30min", "1d"]}
        return {"price": price, **sides, "co2": self.series(0.1, 0.5, published=True), **self.some(0.2, **rules)}

    def sharing(self, groups):
        rules = ("static_key", "dynamic_key", "mid_market", "supply_demand", "bill_sharing", "auction", "auction")
        auction = {"pricing": self.pick("uniform", "pay_as_bid", "mcafee"), "every": self.pick("1d", "1d", "5h")}
        more = self.some(network_fee_reduction=[0.6], energy_tax_reduction=[1], billing=["day"], dividend=[True])
        more |= self.some(0.2, members=[["x"]], price_eur_kwh=[0.12], keys=[{"x": 3}], respond=[False])
        for group in groups:
            group |= self.some(0.5, bidder=["markup", "zero_intelligence", "roth_erev", "bandit"])
        return {"rule": self.pick(*rules), "auction": auction, **more}

    def dso(self):
        dso = {"transformer_kw": self.pick(4, 8, 20), "safety_kw": 0.5, **self.some(0.2, backstop=[True])}
        mechanism = self.pick("none", "limit", "limit", "dynamic_price", "dimming", "flex_market", "envelopes")
        return (
            dso
            | {"mechanism": mechanism}
            | ({mechanism: dict(DSO_PRICES[mechanism])} if mechanism in DSO_PRICES else {})
        )

    def trade(self):
        aggregator = self.some(co2_weight=[0.5], terminal=["equal", "at_least"], coordination=["central"])
        aggregator |= self.some(0.6, balancing=["passive", "reoptimise", "anticipate", "anticipate"])
        aggregator |= self.some(0.2, bid_quantile=[0.7], horizon=["6h"])
        trade = {"market": self.market()}
        if self.seed % 4 == 3:  # So that even a few streets hold a battery that trades on all that it can know.
            trade["market"]["day_ahead"] = {"price": self.price(0, 0.15, "13:00")}
            aggregator["balancing"], trade["ces"] = "anticipate", {"battery": self.battery(20)}
        if self.random.random() < 0.5:
            return trade | {"aggregator": aggregator}
        first = {"name": "north", "groups": self.pick(["x"], ["x"], [])}
        return trade | {"aggregators": [aggregator | first, aggregator | {"name": "south"}]}

    def ces(self):
        shares = self.some(0.4, shares=[{"rule": "equal"}, {"redivide": "1d", "demand_weight": 0.3}, {}])
        fees = self.some(0.5, rent_eur_kwh_year=[40], fee_eur_kwh=[0.02])
        return {"battery": self.battery(self.pick(0, 20, 20)), **shares, **fees}

    def actors(self, has_market):
        options = {"kiosk": {"fee_eur_kwh": 0.4}, "depot": {}, "adviser": {"advice_eur_kwh": 0.1}}
        options |= {"merchant": {}} if has_market else {}
        return [{"kind": kind, "options": own} for kind, own in options.items() if self.random.random() < 0.2]

    def scenario(self):
        end = self.start + pd.Timedelta(hours=self.hours)
        groups = [self.group(name) for name in self.pick("x", "xy", "xy")]
        for group in groups:
            group |= self.some(0.4, tariff=[self.tariff(), {"vat": 0.1}, {"net_metering": True}])
        source = {
            "name": f"street {self.seed}",
            "forecast": self.pick("perfect", "perfect", "naive", "naive", "sarima", "noisy"),
            "temperature": self.series(-8, 15),
            "households": groups,
            "tariff": self.tariff(),
            "unserved_eur_kwh": 0.5,
            **self.some(0.8, dso=[self.dso()]),
            **self.some(0.6, ces=[self.ces()]),
            **(self.trade() if self.random.random() < 0.6 or self.seed % 4 == 3 else {}),
            **({"sharing": self.sharing(groups)} if self.seed % 2 else {}),
        }
        source["actors"] = self.actors("market" in source)
        step, mechanism = self.pick("1h", "1h", "1h", "30min", "20min", "15min"), source.get("dso", {}).get("mechanism")
        if mechanism in ("dynamic_price", "flex_market") and step != "30min":  # They ask for many plans.
            step = "1h"
        if mechanism == "envelopes":
            source["power_flow"] = {"spacing_m": 150, "ampacity_a": 25}
        period = {"start": self.start.isoformat(), "end": end.isoformat(), "step": step, "timezone": self.zone}
        return source | {"period": period}
