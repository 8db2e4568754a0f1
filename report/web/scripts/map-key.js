// The key above a map of the feeder, and the line below it.

/** The line under a map. With a `phase`, it speaks of that phase's voltages alone. */
function describeSnapshot(allVoltages, loadings, phase) {
  if (allVoltages.length === 0) return "The run had stopped by this step.";
  const voltages = allVoltages.map((v, gauge) => (phase === null || GAUGES[gauge].number === phase ? v : null));
  if (!voltages.some(isNumber))
    return `${phase === null ? "The feeder" : `Phase ${phase}`} had no voltage in this step.`;
  const at = (v) => `${v.toFixed(4)} pu at ${gaugeLabel(voltages.indexOf(v))}`;
  const [outside, most] = [voltages.filter(isOutsideBand).length, greatest(loadings)];
  const mostLoaded = () =>
    ` Most loaded${phase === null ? "" : ", on any phase"}: branch ${BRANCHES[loadings.indexOf(most)].name}, ${most.toFixed(1)} %.`;
  return (
    `${phase === null ? "" : `Phase ${phase}. `}Lowest ${at(least(voltages))}, highest ${at(greatest(voltages))}.` +
    (outside > 0 ? ` ${IS_UNBALANCED && phase === null ? "Phases" : "Buses"} outside the band: ${outside}.` : "") +
    (isNumber(most) ? `${mostLoaded()} ${DATA.unrated_note}` : "")
  );
}

function drawFeederKey({ isRated, peakFlow }) {
  const ramp = (from, colours, to) =>
    element(
      "span",
      {},
      from,
      element("span", { className: "ramp", style: `background: linear-gradient(to right, ${colours})` }),
      to,
    );
  const mark = (style, text) => element("span", {}, element("span", { className: "swatch", style }), ` ${text}`);
  byId("feeder-key").replaceChildren(
    ramp(`Bus voltage: ${DATA.band_pu[0]}`, VOLTAGE_RAMP, `${DATA.band_pu[1]} pu`),
    mark("border: 2px solid #000; border-radius: 50%", "outside the band"),
    isRated
      ? ramp("Branch loading: 0", LOADING_RAMP, "100 %")
      : ramp("Branch flow (none is rated): 0", LOADING_RAMP, `${WHOLE.format(peakFlow)} kW`),
    isRated ? mark(`background: ${COLOUR.orange}`, "overloaded") : "",
    isRated ? mark(`background: ${COLOUR.grey}; height: 1px; vertical-align: middle`, "unrated") : "",
    mark(`border: 2px solid ${COLOUR.green}`, "microgrid"),
    element("span", {}, "▶ source"),
    SWITCHES.length > 0 || BRANCHES.some((branch) => !branch.closed) ? element("span", {}, "- - open") : "",
    ...supplyKey(),
  );
}
