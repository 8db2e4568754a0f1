"""Dual decomposition: each limit of the feeder has a price, which rises while the limit is breached."""

import numpy as np

import mmgsim


class DualDecomposition:
    def __init__(self, rounds: int = 100) -> None:
        self.rounds = rounds

    def plan(self, planning: mmgsim.Planning) -> None:
        names, size_kw = planning.microgrids, sum(one.size_kw for one in planning.about.values())
        usual_price = np.abs(planning.import_prices).max() or 0.1
        rounds = min(self.rounds, planning.rounds_left - 1)
        duals, tariff, flow = np.zeros(0), planning.import_prices, planning.flow()
        mean = np.zeros((2, len(names), len(planning.times)))  # By kW or kvar, then by microgrid, then by step.
        for done in range(1, rounds + 1):
            # A kWh or a kvarh is worth what it saves at the substation, less what it adds to each limit.
            price = -tariff * np.array([flow.import_kw.per_kw.T, flow.import_kw.per_kvar.T])
            for dual, limit in zip(duals, flow.limits, strict=False):
                price[..., limit.step] -= dual * np.array([limit.per_kw, limit.per_kvar])
            offers = {name: {"price": price[0, at], "kvar_price": price[1, at]} for at, name in enumerate(names)}
            planning.offer(offers, choices="relaxed")

            # A subgradient step, with each limit measured in kW at the microgrid that moves it most.
            flow, rate = planning.flow(), 4 * usual_price / size_kw / np.sqrt(done)
            duals = np.pad(duals, (0, len(flow.limits) - len(duals)))
            for row, limit in enumerate(flow.limits):
                steepest = max(np.hypot(limit.per_kw, limit.per_kvar).max(), 1e-12)
                duals[row] = np.clip(duals[row] + rate * limit.excess / steepest**2, 0, limit.shed_cost)
            tariff = np.clip(tariff + rate * flow.import_kw.value, planning.export_prices, planning.import_prices)

            # Answers to prices alone swing between extremes. It is their mean that converges.
            answers = np.array([[planning.latest[name][part] for name in names] for part in ("p_kw", "q_kvar")])
            mean += (answers - mean) * 3 / (done + 2)

        # So a last round asks for that mean, with every on/off choice made.
        rho = 1000 * usual_price / size_kw if rounds else 0.0
        last = {"price": tariff, "rho": rho, "kvar_rho": rho}
        planning.offer(
            {n: {**last, "target_kw": mean[0, at], "target_kvar": mean[1, at]} for at, n in enumerate(names)}
        )


if __name__ == "__main__":
    comparison = mmgsim.compare(mmgsim.init("winter"), control="admm", coordinator={"dual": DualDecomposition()})
    print(comparison.table()[["total_cost", "limits_kept", "rounds"]])
