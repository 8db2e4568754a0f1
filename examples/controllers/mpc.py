"""A small model-predictive controller: before each step, a linear programme for the battery's least bill."""

import numpy as np
from scipy.optimize import linprog

import mmgsim


class BatteryMpc:
    """It assumes that export never pays more than import, and that neither price is negative."""

    def act(self, observation: mmgsim.Observation) -> dict[str, float]:
        battery, hours = observation.devices["battery"], observation.step_hours
        rating, steps = battery.parameters, len(observation.import_prices)
        one, none, so_far = np.eye(steps), np.zeros((steps, steps)), np.tri(steps)

        # The variables are each step's kW of charge, discharge, import and export.
        wear = np.full(steps, rating["wear_cost"])
        cost = hours * np.concatenate([np.zeros(steps), wear, observation.import_prices, -observation.export_prices])
        balance = np.hstack([-one, one, one, -one])
        limits_kw = [
            rating["charge_kw"],
            rating["discharge_kw"],
            observation.import_limit_kw,
            observation.export_limit_kw,
        ]
        gained_kwh = hours * np.hstack(
            [so_far * rating["charge_efficiency"], -so_far / rating["discharge_efficiency"], none, none]
        )
        most_kwh = np.full(steps, rating["soc_max"] * rating["kwh"]) - battery.energy_kwh
        least_kwh = np.full(steps, rating["soc_min"] * rating["kwh"])
        # It ends the horizon as full as it began the study, as mmgsim's own plans do.
        least_kwh[-1] = rating["soc_initial"] * rating["kwh"]

        plan = linprog(
            cost,
            A_ub=np.vstack([gained_kwh, -gained_kwh]),
            b_ub=np.concatenate([most_kwh, battery.energy_kwh - least_kwh]),
            A_eq=balance,
            b_eq=observation.net_load_kw,
            bounds=[(0, limit_kw) for limit_kw in limits_kw for _ in range(steps)],
        )
        # Without a plan, the run's control has the battery for this step.
        return {"battery": plan.x[steps] - plan.x[0]} if plan.success else {}


if __name__ == "__main__":
    print(mmgsim.run(mmgsim.init("winter"), foresight="rolling", controllers={"factory": BatteryMpc()}))
