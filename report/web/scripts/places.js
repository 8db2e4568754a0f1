// Leads from a limit in a table to its place on the map.

/** The bus or the branch that a limit is on, as `{bus}` or `{branch}`; or null if the map does not have it. */
function findPlace(limit, name) {
  const found = (key, index) => (index >= 0 && index !== null ? { [key]: index } : null);
  if (limit === "rating")
    return found(
      "branch",
      BRANCHES.findIndex((branch) => branch.name === name),
    );
  if (limit === "connection") return found("bus", DATA.microgrids.find(([microgrid]) => microgrid === name)?.[1]);
  if (limit === "export")
    return found(
      "bus",
      BUSES.findIndex((bus) => bus.source),
    );
  const gauge = IS_UNBALANCED && GAUGES.find(({ bus, phase }) => `${BUSES[bus].id}.${phase}` === name);
  return found("bus", gauge ? gauge.bus : BUSES.findIndex((bus) => bus.id === name));
}

/** Turns the place that a row names into a button. */
function linkToMap(row) {
  const place = findPlace(row.dataset.limit, row.dataset.element);
  if (!place) return;
  const [kind, cell] = row.cells;
  const details = "bus" in place ? describeDistance(place.bus) : describeSize(BRANCHES[place.branch]);
  const label = `${cell.textContent}${details} (${kind.textContent})`;
  const onclick = () => showOnMap(RUNS[row.closest("[data-run]").dataset.run], place, Number(row.dataset.step), label);
  cell.replaceChildren(
    element("button", { className: "place", title: "Show it on the map", onclick }, cell.textContent),
  );
}

/** Rings a place on every map, moves the slider to `step`, and brings the map of `run` into view. */
function showOnMap(run, place, step, label) {
  const period = [state.period, ...DATA.periods].find(({ snapshots }) => snapshots.includes(step)) ?? DATA.periods[0];
  if (period !== state.period) setPeriod(period);
  const distances = period.snapshots.map((held) => Math.abs(held - step));
  byId("slider").value = distances.indexOf(least(distances));
  const time = formatTime(timeOfStep(step));
  const nearest = least(distances) > 0 ? " The slider does not hold that step, and is at the nearest." : "";
  Object.assign(byId("ringed"), {
    hidden: false,
    textContent: `Ringed: ${label}, of ${run.name} at ${time}.${nearest}`,
  });
  // Any other phase could hide the breach.
  byId("phase").selectedIndex = 0;
  state.ringed = place;
  redraw([drawFeeder]);

  byId("feeder").scrollIntoView();
  const figure = byId("diagrams").children[shownRuns().indexOf(run)] ?? byId("diagrams").firstChild;
  const ring = figure.querySelector(".ring");
  const { top, bottom, left, right } = ring.getBoundingClientRect();
  const frame = figure.querySelector(".drawing").getBoundingClientRect();
  const isInView =
    top >= frame.top && bottom <= Math.min(frame.bottom, innerHeight) && left >= frame.left && right <= frame.right;
  if (!isInView) ring.scrollIntoView({ block: "center", inline: "center" });
  byId("slider").focus({ preventScroll: true });
}
