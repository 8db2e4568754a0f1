// The feeder section: diagrams and voltage profiles, which follow the time slider.

for (const { snapshots } of DATA.periods.flatMap((period) => period.runs)) {
  snapshots.sources.forEach(expectSources);
  const listed = snapshots.closed.find((states) => states.length > 0) ?? [];
  expectSwitches([...listed.keys()].filter((place) => isNumber(listed[place])));
}

/** Each shows a snapshot, given its place in the period's list. */
let snapshotViews = [];

function showSnapshot() {
  const snapshot = byId("slider").valueAsNumber;
  byId("moment").value = formatTime(timeOfStep(state.period.snapshots[snapshot])) + ZONE;
  snapshotViews.forEach((show) => show(snapshot));
}

function showTightestStep() {
  const { snapshots, tightest } = state.period;
  Object.assign(byId("slider"), { max: snapshots.length - 1, value: snapshots.indexOf(tightest) });
  showSnapshot();
}

/** A run's whole feeder in one step, given its place in the period's list. */
function snapshotOf(run, at) {
  const { v_pu, p_kw, loading_percent, sources, served_shares, closed } = chartsOf(run).snapshots;
  return {
    voltages: v_pu[at],
    flows: p_kw[at],
    loadings: loading_percent[at],
    sources: sources[at],
    served_shares: served_shares[at],
    closed: closed[at],
  };
}

function drawFeeder() {
  const runs = shownRuns();
  const everyRun = RUNS.map((run) => chartsOf(run).snapshots);
  const look = {
    useMap: HAS_MAP && byId("placing").selectedIndex === 0,
    phase: PHASES[byId("phase").selectedIndex - 1] ?? null,
    ringed: state.ringed,
    magnify: 2 ** byId("magnify").selectedIndex,
    isRated: everyRun.some((snapshots) => snapshots.loading_percent.some((values) => values.length > 0)),
    peakFlow: greatest([
      1e-3,
      ...everyRun.flatMap((snapshots) => snapshots.p_kw.map((flows) => greatest(flows.map(Math.abs)))),
    ]),
  };
  drawFeederKey(look);
  writeFeederNote(look);
  const figures = runs.map((run) => ({
    run,
    frame: element("div", { className: "drawing" }),
    readout: element("p", { className: "note readout" }),
  }));
  byId("diagrams").replaceChildren(
    ...figures.map(({ run, frame, readout }) =>
      element("figure", {}, element("figcaption", {}, run.name), frame, readout),
    ),
  );
  snapshotViews = figures.map(({ run, frame, readout }) => {
    const paint = drawDiagram(frame, look);
    return (at) => {
      const now = snapshotOf(run, at);
      paint(now);
      readout.textContent = describeSnapshot(now.voltages, now.loadings, look.phase) + describeSupply(now);
    };
  });

  const profiles = clear(byId("profiles"));
  const yAxis = voltageAxis(
    runs.flatMap((run) => [least(chartsOf(run).snapshots.lowest_pu), greatest(chartsOf(run).snapshots.highest_pu)]),
  );
  runs.forEach((run) => addProfile(profiles, run, yAxis, look.phase));
  const { distances_km, unmeasured_lines } = DATA.diagram;
  const unmeasured = ` Lines with no length in the feeder file add no distance: ${unmeasured_lines}.`;
  profiles.append(
    note(
      "Coloured: the step on the slider. Grey: each bus's lowest and highest voltage in any step of the period." +
        (distances_km && unmeasured_lines > 0 ? unmeasured : "") +
        (SWITCHES.length > 0 ? " Distances follow the feeder file's own switch states. A dead bus is left out." : ""),
    ),
  );
}

function writeFeederNote({ useMap }) {
  const { snapshots, steps } = state.period;
  byId("feeder-note").textContent =
    (useMap ? "Placed by the feeder file's coordinates." : "Schematic, not to scale.") +
    " Point at a bus or a branch for its values." +
    (snapshots.length < steps
      ? ` Reduced: the slider holds ${snapshots.length} of ${WHOLE.format(steps)} steps, the tightest of each interval and each run's extremes.`
      : "");
}

const PROFILE_ORDER = [...BUSES.keys()].sort(
  (a, b) => DATA.diagram.rows[a] - DATA.diagram.rows[b] || DATA.diagram.columns[a] - DATA.diagram.columns[b],
);

/** Each bus's distance from its source: in km where that is known, and otherwise in branches. */
const DISTANCES = DATA.diagram.distances_km ?? DATA.diagram.columns;

/** Each bus's next bus towards the source, or null where the branch between them is open in a snapshot. */
function joinedParents(now) {
  const parents = [...DATA.diagram.parents];
  for (const place of SWITCHES.filter((place) => !isClosed(place, now))) {
    const { from, to, closed } = BRANCHES[place];
    if (closed && parents[to] === from) parents[to] = null;
    if (closed && parents[from] === to) parents[from] = null;
  }
  return parents;
}

/** One broken line through every path from a source. Each point is [distance, voltage, bus]. */
function profileLine(voltages, parents = DATA.diagram.parents) {
  const point = (bus) => [DISTANCES[bus], voltages[bus] ?? null, bus];
  return PROFILE_ORDER.flatMap((bus, place) => {
    if (parents[bus] === PROFILE_ORDER[place - 1]) return [point(bus)];
    return [[DISTANCES[bus], null, bus], ...(parents[bus] === null ? [] : [point(parents[bus])]), point(bus)];
  });
}

function addProfile(container, run, yAxis, chosenPhase) {
  const { v_pu, lowest_pu, highest_pu } = chartsOf(run).snapshots;
  const isLarge = BUSES.length > 200;
  const phases = IS_UNBALANCED && chosenPhase === null ? PHASES : [chosenPhase];
  const lines = phases.map((phase) => ({
    id: `now${phase ?? ""}`,
    name: IS_UNBALANCED ? `Phase ${phase}` : "Voltage",
    type: "line",
    color: IS_UNBALANCED ? PALETTE[PHASES.indexOf(phase) % PALETTE.length] : run.colour,
    symbol: isLarge ? "none" : "circle",
    symbolSize: 5,
    lineStyle: { width: isLarge ? 1 : 1.5 },
  }));
  const extreme = (voltages, rank) => ({
    type: "line",
    data: profileLine(byBus(voltages, rank, chosenPhase)),
    symbol: "none",
    silent: true,
    lineStyle: { color: "#c3cad2", width: 1 },
  });
  const onDrawn = (plot) => {
    let timer;
    const series = (at) => {
      const parents = joinedParents(snapshotOf(run, at));
      return lines.map(({ id }, place) => ({ id, data: profileLine(busVoltages(v_pu[at], phases[place]), parents) }));
    };
    const update = (at) => plot.isDisposed() || plot.setOption({ series: series(at) });
    update(byId("slider").valueAsNumber);
    // A large feeder's profile is slow to draw, so it waits for the slider to rest.
    snapshotViews.push(isLarge ? (at) => (clearTimeout(timer), (timer = setTimeout(update, 150, at))) : update);
  };
  addChart(
    container,
    { title: `Voltage along the feeder: ${run.name}`, onDrawn },
    {
      xAxis: DATA.diagram.distances_km
        ? axis("Distance from the source (km)", { splitLine: { show: false } })
        : axis("Distance from the source (branches)", {
            minInterval: 1,
            max: Math.max(1, greatest(DISTANCES)),
            splitLine: { show: false },
          }),
      yAxis,
      ...(IS_UNBALANCED && { legend: legend(lines.map((line) => line.name)) }),
      tooltip: tooltip(
        ({ value, color, seriesName }) => [
          busLabel(value[2]) + describeDistance(value[2]),
          [[color, seriesName, `${value[1].toFixed(4)} pu`]],
        ],
        "item",
      ),
      series: [extreme(lowest_pu, (v) => -v), extreme(highest_pu, (v) => v), ...lines, limitLines(BAND_LINES)],
    },
  );
}
