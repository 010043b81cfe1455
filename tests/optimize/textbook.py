"""A problem as a textbook would write it for Gurobi, a slot at a time. It shares no code with the formulation."""

import gurobipy as gp
import numpy as np

from abm.optimize.problem import HeatStore, Job, RuledStore, Spill, Store

SCALE = 1e3  # Lifts the prices that settle ties above Gurobi's tolerances.


def tie_prices(parts):
    after = zip(parts, range(len(parts) - 1, -1, -1), strict=True)
    return [1e-5 * (1.25 if isinstance(part, Spill) else 0.75) ** (count / len(parts)) for part, count in after]


def least_costs(problem):
    return np.array([least_cost(problem, site) for site in range(problem.base_kw.shape[1])])


def least_cost(problem, site, behind=()):
    """The optimum of one site, together with all sites of the problems `behind` its meter."""
    options = {"OutputFlag": 0, "Threads": 1, "MIPGap": 0, "IntFeasTol": 1e-9, "FeasibilityTol": 1e-9}
    with gp.Env(params=options) as env, gp.Model(env=env) as model:
        ties = iter(
            tie_prices([part for each in behind for part in each.parts * each.base_kw.shape[1]] + problem.parts)
        )
        sites = [Site(model, each, at, ties) for each in behind for at in range(each.base_kw.shape[1])]
        sites.append(Site(model, problem, site, ties, sum(each.meter for each in sites)))
        model.setObjective(SCALE * sum(each.cost for each in sites))
        model.optimize()
        return model.ObjVal / SCALE


class Site:
    def __init__(self, model, problem, site, ties, behind_kw=0.0):
        self.model, self.site, self.shape, self.h, self.cost = model, site, problem.base_kw.shape, problem.step_h, 0.0
        self.slots = range(len(problem.base_kw))
        late = np.array(self.slots) / len(self.slots) if problem.turns is None else problem.turns[:, site]
        kinds = {Store: self.store, RuledStore: self.store, HeatStore: self.heat, Job: self.job, Spill: self.spill}
        parts = []
        for part in problem.parts:
            self.tie = next(ties) * (2 + late / 2 if isinstance(part, Spill) else 1 + late) * self.h
            parts.append((part, np.array(kinds[type(part)](part))))
        self.meter = meter = problem.base_kw[:, site] + behind_kw + sum(kw for _, kw in parts)
        unspilled = meter - sum(kw for part, kw in parts if isinstance(part, Spill))
        for t in self.slots:
            self.cost += self.h * self.of(problem.price, t) * meter[t]
            for hinge in problem.hinges:
                self.pay_above(hinge.side * (meter[t] - self.of(hinge.at_kw, t)), self.h * self.of(hinge.price, t))
            for part, kw in parts:
                if self.of(getattr(part, "never_exports", False)):
                    self.either(-kw[t], -unspilled[t])
                if self.of(getattr(part, "never_imports", False)):
                    self.either(kw[t], meter[t])
        for peak in problem.peaks:
            rise = model.addVar()
            for kw in meter[peak.slots]:
                model.addLConstr(kw - rise <= self.of(peak.at_kw))
            self.cost += peak.price * rise

    def of(self, value, slot=0):
        return float(np.broadcast_to(value, self.shape)[slot, self.site])

    def above(self, value):
        excess = self.model.addVar()
        self.model.addLConstr(excess >= value)
        return excess

    def either(self, one, other):
        """At most one of the two is above zero."""
        self.model.addSOS(
            gp.GRB.SOS_TYPE1, [each if type(each) is gp.Var else self.above(each) for each in (one, other)]
        )

    def pay_above(self, value, price):
        if price:
            self.cost += price * (excess := self.above(value))
        if price < 0:
            self.model.addLConstr(excess <= 1000)
            self.either(excess, excess - value)

    def store(self, store):
        store, model, of, flows = RuledStore.of(store), self.model, self.of, []
        left = of(store.energy_kwh)
        low, high = min(of(store.min_kwh), left), max(of(store.max_kwh), left)
        for t in self.slots:
            charge, discharge = model.addVar(0, of(store.charge_kw, t)), model.addVar(0, of(store.discharge_kw, t))
            self.either(charge, discharge)
            self.cost += self.tie[t] * (charge + discharge) + self.h * of(store.discharge_price) * discharge
            gain = charge * of(store.charge_efficiency) - discharge / of(store.discharge_efficiency)
            energy = model.addVar(low, high)
            model.addLConstr(energy == left + self.h * gain)
            if least := of(store.min_charge_kw, t):
                ways = [charge == 0, charge >= least]
                ways += [] if np.isnan(of(store.top_up_kwh)) else [energy == of(store.top_up_kwh)]
                chosen = model.addVars(len(ways), vtype="B")
                model.addLConstr(chosen.sum() == 1)
                for binary, way in zip(chosen.values(), ways, strict=True):
                    model.addConstr((binary == 1) >> way)
            left = energy
            if not np.isnan(target := of(store.target_kwh, t)):
                made_up = self.above(target - energy)
                model.addLConstr(made_up <= 1000)
                self.either(made_up, energy + made_up - target)
                self.cost += store.shortfall_price * made_up
                left = energy + made_up
            left = left - of(store.use_kwh, t)
            flows.append(charge - discharge)
        self.cost -= of(store.end_value) * left
        if np.isfinite(useful := of(store.end_value_kwh)):
            self.pay_above(left - useful, of(store.end_value))
        self.pay_above(left - of(store.end_kwh), of(store.end_above_price))
        self.pay_above(of(store.end_kwh) - left, of(store.end_below_price))
        return flows

    def heat(self, store):
        model, of, flows, warmth = self.model, self.of, [], 0.0
        stored, normal, owed = min(of(store.energy_kwh), of(store.max_kwh)), of(store.normal_kwh), of(store.owed_kwh_h)
        for t in self.slots:
            least, knee, most, first, second, at_knee = (of(each, t) for each in store.heating)
            under, over, borrowed = model.addVar(0, knee - least), model.addVar(0, most - knee), model.addVar()
            self.either(under, over)
            before, stored = stored, model.addVar(of(store.min_kwh), of(store.max_kwh))
            model.addLConstr(stored == of(store.kept) * before + at_knee - first * under + second * over + borrowed)
            flows.append(knee - under + over)
            self.cost += self.tie[t] * flows[-1] + of(store.shortfall_price) * borrowed
            self.pay_above(normal - stored, 0.0 if np.isnan(owed) else 1e-5)
            warmth += (stored - normal) * self.h
        self.pay_above(normal - stored, of(store.end_below_price))
        if not np.isnan(owed):
            self.pay_above(owed - warmth, of(store.owed_price))
        return flows

    def job(self, job):
        starts = self.model.addVars(range(job.first[self.site], job.last[self.site] + 1), vtype="B")
        if starts:
            self.model.addLConstr(starts.sum() == 1)
        profile = list(enumerate(job.profile_kw[:, self.site]))
        flows = [gp.quicksum(kw * starts.get(t - late, 0) for late, kw in profile) for t in self.slots]
        self.cost += gp.quicksum(self.tie * flows)
        return flows

    def spill(self, spill):
        flows = [self.model.addVar(0, self.of(spill.max_kw, t)) for t in self.slots]
        self.cost += gp.quicksum(self.tie * flows)
        return flows
