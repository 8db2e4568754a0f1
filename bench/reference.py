"""The peer for central plans, as an engineer would write it today: reference.py BUNDLES SECONDS

1. The mixed-integer second-order cone relaxation, by CVXPY and SCIP. With 0 seconds, Clarabel solves the continuous
   relaxation, and it is rounded.
2. The exact branch-flow equations with those binaries fixed, by CasADi and Ipopt.

Prints the cost and the time of the two steps as JSON. It knows loads, PV, wind, batteries and plain generators.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import casadi as ca
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from case import Case, Site, Table, read

Key = tuple[str, str]


class Cone:
    """The relaxation's modelling primitives."""

    def __init__(self, integral: bool) -> None:
        self.integral = integral
        self.rules: list[Any] = []
        self.rounded: dict[Key, Any] = {}
        self.times, self.total, self.rows = cp.multiply, cp.sum, cp.vstack

    def var(self, *shape: int) -> Any:
        return cp.Variable(shape)

    def const(self, values: Any) -> Any:
        return values

    def dot(self, matrix: Any, x: Any) -> Any:
        return matrix @ x

    def flat(self, x: Any) -> Any:
        return cp.vec(x, order="F")

    def add(self, *rules: Any) -> None:
        self.rules += rules

    def binary(self, key: Key, steps: int, opposed: Any = None) -> Any:
        """A binary. It rounds to 1 where it is above a half, or where `opposed`, if given, is not above zero."""
        x = cp.Variable(steps, boolean=self.integral)
        self.rounded[key] = x - 0.5 if opposed is None else 1e-6 - opposed
        self.add(x >= 0, x <= 1)
        return x

    def starts(self, change: Any) -> Any:
        return self.var(change.size)

    def square_over(self, p: Any, on: Any) -> Any:
        y = self.var(p.size)
        self.add(cp.SOC(y + on, cp.vstack([2 * p, y - on])))
        return y

    def disc(self, p: Any, q: Any, radius: float) -> None:
        self.add(cp.SOC(np.full(p.size, radius), cp.vstack([p, q])))

    def current(self, p: Any, q: Any, i2: Any, v2: Any) -> None:
        self.add(cp.SOC(i2 + v2, cp.vstack([2 * p, 2 * q, i2 - v2])))


class Exact:
    """The same primitives for the non-convex problem with its binaries fixed."""

    def __init__(self, fixed: dict[Key, Any]) -> None:
        self.opti, self.fixed = ca.Opti(), fixed
        self.const, self.flat = ca.DM, ca.vec

    def var(self, rows: int = 1, columns: int = 1) -> Any:
        return self.opti.variable(rows, columns)

    def times(self, values: Any, x: Any) -> Any:
        return ca.DM(values) * x

    def total(self, x: Any) -> Any:
        return ca.sum1(ca.vec(x))

    def rows(self, xs: Any) -> Any:
        return ca.horzcat(*xs).T

    def dot(self, matrix: Any, x: Any) -> Any:
        return ca.mtimes(ca.DM(sp.csc_matrix(matrix)), x)

    def add(self, *rules: Any) -> None:
        for rule in rules:
            if isinstance(rule, ca.MX):
                self.opti.subject_to(rule)

    def binary(self, key: Key, steps: int, opposed: Any = None) -> Any:
        return ca.DM(self.fixed[key])

    def starts(self, change: Any) -> Any:
        return ca.fmax(change, 0)

    def square_over(self, p: Any, on: Any) -> Any:
        return p * p

    def disc(self, p: Any, q: Any, radius: float) -> None:
        self.add(p * p + q * q <= radius**2)

    def current(self, p: Any, q: Any, i2: Any, v2: Any) -> None:
        self.add(p * p + q * q - i2 * v2 == 0)


Modeller = Cone | Exact
# Active power, reactive power and cost.
Terms = tuple[Any, Any, Any]


def reactive(m: Modeller, case: Case, device: Table, p: Any) -> Any:
    if "kva" not in device:
        return m.const(np.zeros(case.steps))
    q = m.var(case.steps)
    m.disc(p, q, device["kva"] / 1e3)
    return q


def load(m: Modeller, case: Case, site: Site, device: Table) -> Terms:
    shed, demand = m.var(case.steps), m.const(site.natural_mw(device, case.steps))
    m.add(shed >= 0, shed <= demand)
    kvar_per_kw = float(np.tan(np.arccos(device["power_factor"])))
    return shed - demand, (shed - demand) * kvar_per_kw, 1e3 * case.step_hours * device["shed_cost"] * m.total(shed)


def renewable(m: Modeller, case: Case, site: Site, device: Table) -> Terms:
    p = m.var(case.steps)
    m.add(p >= 0, p <= m.const(site.natural_mw(device, case.steps)))
    return p, reactive(m, case, device, p), 0


def battery(m: Modeller, case: Case, site: Site, device: Table) -> Terms:
    n, hours, mwh = case.steps, case.step_hours, device["kwh"] / 1e3
    charge, discharge, energy = m.var(n), m.var(n), m.var(n)
    charging = m.binary((site.table["name"], device["name"]), n, discharge - charge)
    m.add(charge >= 0, charge <= charging * device["charge_kw"] / 1e3)
    m.add(discharge >= 0, discharge <= (1 - charging) * device["discharge_kw"] / 1e3)
    before = m.dot(sp.eye(n, k=-1), energy) + m.const(np.r_[device["soc_initial"] * mwh, np.zeros(n - 1)])
    stored = charge * device["charge_efficiency"] - discharge / device["discharge_efficiency"]
    m.add(energy == before + hours * stored, energy[n - 1] >= device["soc_initial"] * mwh)
    m.add(energy >= device["soc_min"] * mwh, energy <= device["soc_max"] * mwh)
    p = discharge - charge
    return p, reactive(m, case, device, p), 1e3 * hours * device.get("wear_cost", 0) * m.total(discharge)


def generator(m: Modeller, case: Case, site: Site, device: Table) -> Terms:
    n, hours, lag = case.steps, case.step_hours, sp.eye(case.steps, k=-1)

    def window(key: str) -> Any:
        return sum(sp.eye(n, k=-k) for k in range(max(1, int(np.ceil(device.get(key, 0) / hours)))))

    p, q, on = m.var(n), m.var(n), m.binary((site.table["name"], device["name"]), n)
    was_on = m.dot(lag, on)
    start = m.starts(on - was_on)
    stop = start - on + was_on
    low, high, mvar = (device.get(key, 0) / 1e3 for key in ("min_kw", "max_kw", "max_kvar"))
    m.add(p >= low * on, p <= high * on, q <= mvar * on, q >= -mvar * on, start >= 0, stop >= 0)
    m.add(m.dot(window("min_up_hours"), start) <= on, m.dot(window("min_down_hours"), stop) <= 1 - on)
    if "ramp_kw_per_hour" in device:
        ramp, rise = device["ramp_kw_per_hour"] * hours / 1e3, p - m.dot(lag, p)
        m.add(rise <= ramp * was_on + max(ramp, low) * start, -rise <= ramp * on + max(ramp, low) * stop)
    running = device["cost_per_hour"] * on + 1e3 * device["cost_per_kwh"] * p
    running += 1e6 * device["cost_per_kw2h"] * m.square_over(p, on)
    return p, q, hours * m.total(running) + device.get("start_cost", 0) * m.total(start)


def microgrid(m: Modeller, case: Case, site: Site) -> Terms:
    kinds = {"load": load, "pv": renewable, "wind": renewable, "battery": battery, "generator": generator}
    devices = [add(m, case, site, device) for kind, add in kinds.items() for device in site.table.get(kind, [])]
    p, q, cost = (sum(part) for part in zip(*devices, strict=True))
    m.add(p <= site.table.get("export_limit_kw", 1e6) / 1e3, -p <= site.table.get("import_limit_kw", 1e6) / 1e3)
    return p, q, cost


def build(m: Modeller, case: Case) -> tuple[Any, Any]:
    """The branch-flow model of the whole study. Returns its cost and the squared voltages."""
    ps, qs, costs = zip(*(microgrid(m, case, site) for site in case.sites), strict=True)
    parent, child, r, x = case.parent, case.child, case.r_pu, case.x_pu
    above = sp.csr_matrix(parent[:, None] == child[None, :], dtype=float)
    at = sp.csr_matrix(child[:, None] == np.array([site.bus for site in case.sites])[None, :], dtype=float)
    is_first = (parent == parent[0]).astype(float)
    p, q, i2, v2 = (m.var(len(child), case.steps) for _ in range(4))
    sending = m.dot(above, v2) + m.const(np.outer(is_first, np.full(case.steps, case.source_pu**2)))
    through, demand = sp.eye(len(child)) - above.T, case.load_mva[child]
    m.add(m.dot(through, p) - m.dot(sp.diags(r), i2) + m.dot(at, m.rows(ps)) - m.const(demand.real) == 0)
    m.add(m.dot(through, q) - m.dot(sp.diags(x), i2) + m.dot(at, m.rows(qs)) - m.const(demand.imag) == 0)
    m.add(v2 - sending + 2 * (m.dot(sp.diags(r), p) + m.dot(sp.diags(x), q)) - m.dot(sp.diags(r**2 + x**2), i2) == 0)
    m.add(m.flat(v2) >= case.band_pu[0] ** 2, m.flat(v2) <= case.band_pu[1] ** 2)
    m.current(m.flat(p), m.flat(q), m.flat(i2), m.flat(sending))
    imported = sum(p[int(line), :] for line in np.flatnonzero(is_first))
    bill = m.var(case.steps)
    for prices in case.prices:
        m.add(bill >= m.times(prices, m.flat(imported) + m.const(case.load_mva[parent[0]].real)))
    return sum(costs) + 1e3 * case.step_hours * m.total(bill), v2


def solve(case: Case, seconds: float) -> float:
    cone = Cone(integral=seconds > 0)
    problem = cp.Problem(cp.Minimize(build(cone, case)[0]), cone.rules)
    if seconds > 0:
        problem.solve(solver=cp.SCIP, scip_params={"limits/time": seconds, "limits/gap": 1e-4})
    else:
        problem.solve(solver=cp.CLARABEL)
    exact = Exact({key: (margin.value > 0).astype(float) for key, margin in cone.rounded.items()})
    cost, v2 = build(exact, case)
    exact.opti.minimize(cost)
    exact.opti.set_initial(v2, 1.0)
    exact.opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes", "tol": 1e-7})
    return float(exact.opti.solve().value(cost))


if __name__ == "__main__":
    study, began = read(Path(sys.argv[1])), time.perf_counter()
    print(json.dumps({"cost": solve(study, float(sys.argv[2])), "seconds": time.perf_counter() - began}))
