// The live page. The server sends the run's present state whenever that changes, and this shows it.

const LINK_WORDS = {
  idle: "none sent",
  answered: "answered",
  repeated: "answered after repeats",
  missed: "not answered in time",
  "given-up": "silent; given up for this plan",
};
const GUIDANCE_WORDS = {
  normal: "its control",
  "last-plan": "an older plan",
  "stale-boundary": "a plan made without a silent neighbour",
  "unconverged-plan": "a plan that did not converge",
  "local-rule": "the safe local rule",
  "controller-fallback": "the run's control, as its own controller failed",
  assumed: "unknown; its exchange is assumed",
};

const look = { useMap: HAS_MAP, magnify: 1, phase: null, ringed: null, peakFlow: 1e-3 };
look.isRated = BRANCHES.some((branch) => branch.rating);
let board = null;
let paintMap = null;
/** The run and step that the map shows. A large map is slow to colour, so that is not done for every round. */
let mapped = null;

function describeActivity({ activity, waiting_for, rounds }) {
  switch (activity.event) {
    case "planning":
      return `planning ${activity.steps} steps${rounds.length > 0 ? `, round ${rounds.at(-1).round}` : ""}`;
    case "simulating":
      return "simulating";
    case "collecting":
      return "collecting what the devices did";
    case "ended":
      return activity.finished ? "finished" : "stopped early";
    default:
      return waiting_for.length > 0 ? `waiting for ${waiting_for.length} of ${DATA.microgrids.length} agents` : "starting";
  }
}

function showStatus() {
  const { run, steps, steps_done, late_steps } = board;
  Object.assign(byId("progress"), { max: steps, value: steps_done });
  const late = late_steps > 0 ? ` Late steps: ${late_steps}.` : "";
  byId("status").textContent = `${run}: ${steps_done} of ${steps} steps done; ${describeActivity(board)}.${late}`;
}

/** A step's event, in the form that the map takes. */
function snapshotOf(step) {
  const source = ({ source }) =>
    source === "" ? DEAD : source === DATA.grid ? GRID : DATA.microgrids.findIndex(([name]) => name === source);
  const sources = step.sections.map(source);
  const isWhole = sources.every((own) => own === GRID);
  return {
    voltages: step.v_pu.map((v) => (v > 0 ? v : null)),
    flows: step.branches.map((branch) => branch?.p_kw),
    loadings: step.branches.map((branch) => branch?.loading_percent),
    closed: step.branches.map((branch) => branch && Number(branch.closed)),
    sources: isWhole ? [] : step.section_of_bus.map((section) => sources[section]),
    served_shares: step.section_of_bus.map((section) => step.sections[section].served_share),
  };
}

function showMap() {
  const { run, step } = board;
  if (paintMap && mapped === `${run} ${step?.step}`) return;
  mapped = `${run} ${step?.step}`;
  const unknown = { voltages: [], flows: [], loadings: [], closed: [], sources: [], served_shares: [] };
  const now = step ? snapshotOf(step) : unknown;
  const moved = [...BRANCHES.keys()].filter((place) => isClosed(place, now) !== BRANCHES[place].closed);
  if ([expectSources(now.sources), expectSwitches(moved)].includes(true) || !paintMap) {
    paintMap = drawDiagram(clear(byId("map")), look);
  }
  look.peakFlow = greatest([look.peakFlow, greatest(now.flows.map(Math.abs))]);
  drawFeederKey(look);
  paintMap(now);
  byId("moment").textContent = step ? `The feeder at ${step.time.replace("T", " ")}` : "The feeder";
  byId("readout").textContent = step
    ? `Import ${formatNumber(step.import_kw)} kW, losses ${formatNumber(step.losses_kw)} kW. ` +
      describeSnapshot(now.voltages, now.loadings, null) +
      describeSupply(now)
    : "No step has been simulated yet.";
}

function microgridRow([name], place) {
  const [own, link] = [board.step?.microgrids[place], board.links[place]];
  const agent = own?.guidance === "assumed" ? "lost" : board.waiting_for.includes(name) ? "not connected" : "connected";
  const isTroubled = agent !== "connected" || ["missed", "given-up"].includes(link) || (own && own.guidance !== "normal");
  const words = [name, agent, LINK_WORDS[link] ?? "-", GUIDANCE_WORDS[own?.guidance] ?? "-"];
  const numbers = [own?.p_kw.toFixed(1), own?.q_kvar.toFixed(1), own?.v_pu.toFixed(4)];
  return element(
    "tr",
    { className: isTroubled ? "flagged" : "" },
    ...words.map((text) => element("td", {}, text)),
    ...numbers.map((text) => element("td", { className: "number" }, text ?? "-")),
  );
}

function voltageChart() {
  const hours = (step) => (step * DATA.step_minutes) / 60;
  const line = (name, color, key) => {
    const data = board.voltages.map((own) => [hours(own.step), own[key] > 0 ? own[key] : null]);
    return { type: "line", name, color, symbolSize: board.voltages.length > 50 ? 0 : 4, data };
  };
  const lines = [line("Highest", COLOUR.blue, "v_max_pu"), line("Lowest", COLOUR.red, "v_min_pu")];
  return {
    xAxis: axis(`Hours from ${DATA.start.replace("T", " ")}`, { min: 0, max: hours(board.steps) }),
    yAxis: voltageAxis(lines.flatMap(({ data }) => data.map(([, v]) => v))),
    series: [...lines, limitLines(BAND_LINES)],
  };
}

const residualChart = (unit, key) => () => ({
  xAxis: axis(board.rounds.length > 0 ? "Round of the latest plan" : "No round in the latest plan", { minInterval: 1 }),
  yAxis: residualAxis(unit),
  series: [
    {
      type: "line",
      color: COLOUR.blue,
      symbolSize: board.rounds.length > 1 ? 0 : 6,
      data: board.rounds.map((round) => [round.round, round[key] > 0 ? round[key] : null]),
    },
  ],
});

/** Each chart's title, and the function that gives its option. */
const CHARTS = [
  ["Highest and lowest voltage", voltageChart],
  [PRIMAL_RESIDUAL[0], residualChart(PRIMAL_RESIDUAL[1], "primal_residual_kw")],
  [DUAL_RESIDUAL[0], residualChart(DUAL_RESIDUAL[1], "dual_residual_per_kwh")],
];

function showCharts() {
  if (plots.size === 0) {
    for (const [title, option] of CHARTS) addChart(byId("charts"), { title }, option());
    drawCharts();
  }
  [...plots.keys()].forEach((plot, place) => plot.setOption(CHARTS[place][1]()));
}

const feed = new EventSource("state");
feed.onmessage = ({ data }) => {
  board = JSON.parse(data);
  showStatus();
  showMap();
  showCharts();
  byId("microgrids").replaceChildren(...DATA.microgrids.map(microgridRow));
};
// Another command may come to use the port, with another feeder, so the page never connects again by itself.
feed.onerror = () => {
  feed.close();
  const ending = board?.activity.event === "ended" ? "Its report is in its --out folder." : "This is the last that it sent.";
  byId("status").append(` The command has ended. ${ending}`);
};
addEventListener("resize", () => {
  paintMap = null;
  if (board) showMap();
});
