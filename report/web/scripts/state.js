// What the reader has chosen, and the study's clock.

const RUNS = DATA.runs;
const FORESIGHTS = ["perfect", "day-ahead", "rolling"].filter((word) => RUNS.some((run) => run.foresight === word));
/** More runs than this cannot be told apart in a chart, and would be slow to draw side by side. */
const MAX_CHARTED_RUNS = 8;

// A control has a colour, and a foresight has a dash.
RUNS.forEach((run, place) => {
  Object.assign(run, { place, colour: controlColour(run.control), dash: DASHES[FORESIGHTS.indexOf(run.foresight)] });
});

/** A run's colour, striped if its lines are dashed. */
function runSwatch({ colour, dash }) {
  if (dash === "solid") return swatch(colour);
  const [on, off] = dash.map((pixels) => Math.ceil(pixels / 1.5));
  return swatch(`repeating-linear-gradient(to right, ${colour} 0 ${on}px, #fff ${on}px ${on + off}px)`);
}

const state = {
  ticked: new Set(RUNS),
  period: DATA.periods[0],
  /** The first and last time in view, or null for the whole period. */
  zoom: null,
  microgrid: 0,
  /** The place on the map that a table's row led to, or null. */
  ringed: null,
};

const tickedRuns = () => RUNS.filter((run) => state.ticked.has(run));
const shownRuns = () => tickedRuns().slice(0, MAX_CHARTED_RUNS);
const chartsOf = (run) => state.period.runs[run.place];

/** Runs often coincide, so the first is drawn wide enough to show from beneath the others. */
function runStyle(run) {
  const [runs, thin] = [shownRuns(), state.period.steps / state.period.stride > 300 ? 1 : 1.6];
  const width = runs.length > 1 && run === runs[0] ? 3 * thin : thin;
  return { name: run.name, colour: run.colour, dash: run.dash, width };
}

const timeOfStep = (step) => 1000 * (DATA.start_seconds + 60 * DATA.step_minutes * step);
const timeOfPoint = (point) =>
  timeOfStep(state.period.first + Math.min(point * state.period.stride, state.period.steps));
const formatTime = (time) => new Date(time).toISOString().slice(0, 16).replace("T", " ");

const ZONE =
  DATA.offset_seconds === null
    ? ""
    : ` (UTC${DATA.offset_seconds < 0 ? "-" : "+"}${formatTime(1000 * Math.abs(DATA.offset_seconds)).slice(11)})`;

function formatSteps(steps) {
  const hours = (steps * DATA.step_minutes) / 60;
  return hours > 24 ? `${formatNumber(hours / 24)} days` : `${formatNumber(hours)} h`;
}
