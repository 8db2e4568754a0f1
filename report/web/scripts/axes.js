// The axes that the report and the live page share.

/** An axis that holds the band and all of `values`, on round numbers. */
function voltageAxis(values) {
  const [low, high] = [least([DATA.band_pu[0], ...values]), greatest([DATA.band_pu[1], ...values])];
  const interval = [0.01, 0.02, 0.05, 0.1].find((size) => (high - low) / size <= 7) ?? 0.2;
  const edge = (round, value) => Number((round(value / interval) * interval).toFixed(2));
  const axisLabel = { formatter: (value) => value.toFixed(2) };
  return sideAxis("Voltage (pu)", {
    min: edge(Math.floor, low - 0.06 * (high - low)),
    max: edge(Math.ceil, high + 0.06 * (high - low)),
    interval,
    axisLabel,
  });
}

const BAND_LINES = [
  [DATA.band_pu[0], `Lower limit ${DATA.band_pu[0]} pu`, "Bottom"],
  [DATA.band_pu[1], `Upper limit ${DATA.band_pu[1]} pu`],
];

const residualAxis = (unit) =>
  sideAxis(unit, {
    type: "log",
    axisLabel: { formatter: (value) => (value < 0.001 ? value.toExponential(0) : formatNumber(value)) },
  });

/** The two residuals of a negotiation, each as its title and its unit. */
const PRIMAL_RESIDUAL = ["Disagreement on power (primal residual)", "Largest difference (kW)"];
const DUAL_RESIDUAL = ["Disagreement on price (dual residual)", `RMS difference (${DATA.currency}/kWh)`];
