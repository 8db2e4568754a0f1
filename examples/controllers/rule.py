"""A ten-line controller: the battery fills in the day's cheap hours, and covers the load in its dear ones."""

import mmgsim


class CheapAndDear:
    def act(self, observation: mmgsim.Observation) -> dict[str, float]:
        battery, prices = observation.devices["battery"], observation.import_prices
        if prices[0] == prices.min() < prices.max():
            return {"battery": battery.min_kw}
        if prices[0] == prices.max():
            return {"battery": min(battery.max_kw, max(observation.net_load_kw[0], 0.0))}
        return {"battery": 0.0}


if __name__ == "__main__":
    print(mmgsim.run(mmgsim.init("winter"), foresight="rolling", controllers={"factory": CheapAndDear()}))
