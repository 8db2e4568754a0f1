"""Textbook ADMM. The microgrids propose x, the feeder answers with z, and prices close the gap."""

import numpy as np

import mmgsim


class TextbookAdmm:
    def __init__(self, rounds: int = 200, tolerance: float = 2e-4) -> None:
        self.rounds, self.tolerance = rounds, tolerance

    def plan(self, planning: mmgsim.Planning) -> None:
        names, size_kw = planning.microgrids, np.mean([one.size_kw for one in planning.about.values()])
        usual_price = np.abs(planning.import_prices).max() or 0.1

        def latest() -> np.ndarray:  # By kW or kvar, then by microgrid, then by step.
            return np.array([[planning.latest[name][part] for name in names] for part in ("p_kw", "q_kvar")])

        z, duals = latest(), np.zeros(0)
        price = np.zeros_like(z)
        price[0] = planning.import_prices
        keys = ["price", "kvar_price", "target_kw", "target_kvar", "rho", "kvar_rho"]
        for done in range(1, self.rounds + 1):
            # It follows each step's price, so that it outweighs the curvature that the linearised feeder lacks.
            rho = 3 * np.maximum(np.abs(price).max(axis=(0, 1)), usual_price) / size_kw
            terms = {name: [*price[:, place], *z[:, place], rho, rho] for place, name in enumerate(names)}
            offers = {name: dict(zip(keys, terms[name], strict=True)) for name in names}
            planning.offer(offers, choices="relaxed" if done < self.rounds / 2 else "held")
            x, before = latest(), z
            flow = planning.flow(dict(zip(names, z[0], strict=True)), dict(zip(names, z[1], strict=True)))

            # The feeder minimises its bill + price * z + rho / 2 * (z - x)^2 within its limits, linearised at `before`.
            # It pays the export price on all its import, and the rest of the import price as the dual of import <= 0.
            slopes = np.array([flow.import_kw.per_kw.T, flow.import_kw.per_kvar.T])
            premiums = np.maximum(planning.import_prices - planning.export_prices, 0)
            rows = [(step, kw, slopes[..., step], premiums[step]) for step, kw in enumerate(flow.import_kw.value)]
            rows += [(one.step, one.excess, np.array([one.per_kw, one.per_kvar]), one.shed_cost) for one in flow.limits]
            duals = np.pad(duals, (0, len(rows) - len(duals)))
            z = x - (price + (planning.import_prices - premiums) * slopes) / rho
            for dual, (step, _, slope, _) in zip(duals, rows, strict=True):
                z[..., step] -= dual * slope / rho[step]
            for row, (step, excess, slope, cap) in [*enumerate(rows)] * 5:  # Coordinate ascent on the duals.
                wanted = rho[step] * (excess + np.vdot(slope, z[..., step] - before[..., step]))
                dual = np.clip(duals[row] + wanted / max(np.vdot(slope, slope), 1e-30), 0, cap)
                z[..., step] -= (dual - duals[row]) * slope / rho[step]
                duals[row] = dual

            price += rho * (z - x)
            is_integral = not any(proposal.fractional_choices for proposal in planning.latest.values())
            if is_integral and max(np.abs(z - x).max(), np.abs(z - before).max()) < self.tolerance * size_kw:
                return


if __name__ == "__main__":
    comparison = mmgsim.compare(mmgsim.init("winter"), control="admm", coordinator={"textbook": TextbookAdmm()})
    print(comparison.table()[["total_cost", "limits_kept", "rounds"]])
