// A step has one voltage for each bus, or on an unbalanced feeder for each phase of each bus.

const { buses: BUSES, branches: BRANCHES } = DATA.layout;
const IS_UNBALANCED = BUSES.some((bus) => bus.phases);

/** What each of those voltages is of. `phase` is such as "1", or "1-4" to a neutral. */
const GAUGES = BUSES.flatMap(({ phases = IS_UNBALANCED ? [] : [""] }, bus) =>
  phases.map((phase) => ({ bus, phase, number: parseInt(phase) })),
);
const GAUGES_OF_BUS = BUSES.map(() => []);
GAUGES.forEach(({ bus }, gauge) => GAUGES_OF_BUS[bus].push(gauge));
const PHASES = IS_UNBALANCED ? distinct(GAUGES.map(({ number }) => number)).sort((a, b) => a - b) : [];

const busLabel = (bus) => `bus ${BUSES[bus].id}${BUSES[bus].name ? ` (${BUSES[bus].name})` : ""}`;
const gaugeLabel = (gauge) => busLabel(GAUGES[gauge].bus) + (IS_UNBALANCED ? `.${GAUGES[gauge].phase}` : "");

/** One voltage for each bus: that of its gauges for which `rank` is highest, or null. */
function byBus(voltages, rank, phase = null) {
  return GAUGES_OF_BUS.map((gauges) => {
    let chosen = null;
    for (const gauge of gauges) {
      const v = voltages[gauge];
      const counts = isNumber(v) && (phase === null || GAUGES[gauge].number === phase);
      if (counts && (chosen === null || rank(v) > rank(chosen))) chosen = v;
    }
    return chosen;
  });
}

/** Each bus's voltage on `phase`, or with null on the phase that is furthest from the middle of the band. */
function busVoltages(voltages, phase) {
  const middle = (DATA.band_pu[0] + DATA.band_pu[1]) / 2;
  return byBus(voltages, (v) => Math.abs(v - middle), phase);
}

function describeVoltages(bus, voltages) {
  const worded = (gauge) => `${voltages[gauge]?.toFixed(4) ?? "-"} pu`;
  if (!IS_UNBALANCED) return worded(bus);
  return GAUGES_OF_BUS[bus].map((gauge) => `\nphase ${GAUGES[gauge].phase}: ${worded(gauge)}`).join("");
}
