// Wires the controls to the sections.

const MICROGRID_SECTIONS = [drawDispatch, drawPrices, drawForecasts];
const TIME_SECTIONS = [
  drawOverview,
  drawRegulators,
  drawSubstation,
  ...MICROGRID_SECTIONS,
  drawOutages,
  drawTimelines,
  drawNegotiation,
];

/** Draws sections again, without moving the page under the reader. */
function redraw(sections = [...TIME_SECTIONS, drawFeeder]) {
  keepingPlace(() => {
    for (const part of document.querySelectorAll("[data-run]")) part.hidden = !state.ticked.has(RUNS[part.dataset.run]);
    byId("unzoom").hidden = !state.zoom;
    byId("crowded").hidden = state.ticked.size <= MAX_CHARTED_RUNS;
    sections.forEach((draw) => draw());
    drawCharts();
    showSnapshot();
  });
}

function setPeriod(period) {
  Object.assign(state, { period, zoom: null });
  byId("period").selectedIndex = DATA.periods.indexOf(period);
  snapshotViews = [];
  showTightestStep();
  redraw();
}

function setZoom(zoom) {
  state.zoom = zoom;
  redraw(TIME_SECTIONS);
}

/** Fills a list, which is shown only if there is a choice to make. */
function offer(id, names, onChoice) {
  const list = byId(id);
  list.append(...names.map((name) => element("option", {}, name)));
  list.parentElement.hidden = names.length < 2;
  list.onchange = () => onChoice(list.selectedIndex);
}

function runCheckbox(run) {
  const onchange = ({ target }) => {
    state.ticked[target.checked ? "add" : "delete"](run);
    redraw();
  };
  return element(
    "label",
    {},
    element("input", { type: "checkbox", checked: true, onchange }),
    runSwatch(run),
    run.name,
  );
}

function start() {
  if (RUNS.length > 1) byId("run-choice").append("Show", ...RUNS.map(runCheckbox));
  byId("crowded").textContent = `Charts over time and maps show the first ${MAX_CHARTED_RUNS} runs ticked.`;
  for (const name of document.querySelectorAll(".remark .run")) name.prepend(runSwatch(RUNS[name.dataset.run]));
  document.querySelectorAll("tr[data-limit]").forEach(linkToMap);
  offer(
    "period",
    DATA.periods.map((period) => period.label),
    (place) => setPeriod(DATA.periods[place]),
  );
  offer("microgrid", SHOWS_ALL_MICROGRIDS ? [] : DATA.microgrids.map(([name]) => name), (place) => {
    state.microgrid = place;
    redraw(MICROGRID_SECTIONS);
  });
  const phaseNames = IS_UNBALANCED ? ["Each bus's worst phase", ...PHASES.map((phase) => `Phase ${phase}`)] : [];
  offer("phase", phaseNames, () => redraw([drawFeeder]));
  offer("placing", HAS_MAP ? ["Coordinates", "Schematic"] : [], () => redraw([drawFeeder]));
  offer("magnify", ["Fit", "2 ×", "4 ×", "8 ×"], () => redraw([drawFeeder]));
  const nav = document.querySelector("nav");
  new ResizeObserver(() => document.body.style.setProperty("--nav-height", `${nav.offsetHeight}px`)).observe(nav);
  byId("slider").oninput = showSnapshot;
  byId("tightest").onclick = showTightestStep;
  byId("unzoom").onclick = () => setZoom(null);
  showTightestStep();
  redraw();
}

if (state.period) {
  start();
} else {
  document
    .querySelectorAll("nav, #feeder, #substation, #microgrids, #energy, #limits, #negotiation, #faults")
    .forEach((part) => (part.hidden = true));
}
