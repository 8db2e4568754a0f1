// What supplies each bus in a step, and how the switches stand: on the map, in its key and in words.

// A snapshot gives a bus's source as one of these, or else as a microgrid's place in the study.
const [DEAD, GRID] = [-2, -1];
const ISLAND_COLOURS = [COLOUR.green, COLOUR.orange, COLOUR.sky, COLOUR.purple, "#f0e442", "#882255"];
const DEAD_COLOUR = "#59626d";
const SHADING_OPACITY = 0.4;
/** A longer list of branches would push the maps apart. */
const MAX_NAMED_BRANCHES = 8;

/** The sources other than the grid that any map shows. */
const SHADED_SOURCES = [];
/** The switches, the boundaries, and the branches that have an outage. */
const SWITCHES = [];

/** Adds to a sorted list of numbers, and says whether any was new to it. */
function extend(list, numbers) {
  const added = distinct(numbers).filter((number) => !list.includes(number));
  list.push(...added);
  list.sort((a, b) => a - b);
  return added.length > 0;
}

// A map shows only the sources and switches that were expected before it was drawn.
const expectSources = (sources) => extend(SHADED_SOURCES, distinct(sources).filter((own) => isNumber(own) && own !== GRID));
const expectSwitches = (places) => extend(SWITCHES, places);

function sourceColour(source) {
  if (source === DEAD) return DEAD_COLOUR;
  const formers = SHADED_SOURCES.filter((own) => own !== DEAD);
  return formers.includes(source) ? ISLAND_COLOURS[formers.indexOf(source) % ISLAND_COLOURS.length] : "none";
}

function sourceName(source) {
  if (source === DEAD) return "dead";
  return source === GRID ? "on the grid" : `in the island of ${DATA.microgrids[source][0]}`;
}

const isClosed = (place, { closed }) => (isNumber(closed[place]) ? closed[place] === 1 : BRANCHES[place].closed);

function describeSource(bus, { sources, served_shares }) {
  const [source, percent] = [sources[bus], 100 * served_shares[bus]];
  const isShedding = source !== DEAD && percent < 99.95;
  return sourceName(source) + (isShedding ? `, with ${percent.toFixed(1)} % of the load served` : "");
}

/** The sentences under a map. They are empty in a study whose feeder always has the grid. */
function describeSupply(now) {
  const sections = distinct(now.sources).map((source) => {
    const buses = now.sources.filter((own) => own === source).length;
    return `${buses} ${describeSource(now.sources.indexOf(source), now)}`;
  });
  const changed = (label, wasClosed) => {
    const hasChanged = (place) => BRANCHES[place].closed === wasClosed && isClosed(place, now) !== wasClosed;
    const names = distinct(SWITCHES.filter(hasChanged).map((place) => BRANCHES[place].name));
    const more = names.length > MAX_NAMED_BRANCHES ? ` and ${names.length - MAX_NAMED_BRANCHES} more` : "";
    return names.length > 0 ? ` ${label}: ${names.slice(0, MAX_NAMED_BRANCHES).join(", ")}${more}.` : "";
  };
  if (sections.length === 0) return "";
  return ` Buses: ${sections.join("; ")}.${changed("Opened or out", true)}${changed("Closed", false)}`;
}

function supplyKey() {
  const entry = (source) => {
    const mark = swatch(sourceColour(source));
    mark.style.opacity = SHADING_OPACITY;
    return element("span", {}, mark, ` ${sourceName(source)}`);
  };
  return [
    ...SHADED_SOURCES.map(entry),
    SHADED_SOURCES.length > 0 ? element("span", {}, "unshaded: on the grid") : "",
    SWITCHES.length > 0 ? element("span", {}, "◆ closed, ◇ open: a switch, or a branch that fails") : "",
  ];
}

/** Shades the sections that are off the grid, and returns the function that does so for a step. Call it first. */
function shadeSections(svg, pixels, paths, radius) {
  if (SHADED_SOURCES.length === 0) return () => {};
  const layer = shape(svg, "g", {
    class: "sections",
    opacity: SHADING_OPACITY,
    "stroke-width": 2 * radius + 9,
    "stroke-linecap": "round",
  });
  const shadings = SHADED_SOURCES.map((source) => shape(layer, "path", { stroke: sourceColour(source) }));
  return (now) =>
    SHADED_SOURCES.forEach((source, place) => {
      const isWithin = (bus) => now.sources[bus] === source;
      const dots = pixels.filter((_, bus) => isWithin(bus)).map(([x, y]) => `M${x} ${y}h0`);
      const lines = paths.filter((_, at) => isClosed(at, now) && isWithin(BRANCHES[at].from));
      restyle(shadings[place], { d: [...dots, ...lines.map(({ d }) => d)].join("") });
    });
}

/** Marks each switch, and returns the function that shows a step's states. `addTip` takes a mark and its branch. */
function markSwitches(svg, paths, radius, addTip) {
  const reach = Math.max(4, 0.7 * radius);
  const marks = SWITCHES.map((place) => {
    const [x, y] = paths[place].middle;
    const points = `${x - reach},${y} ${x},${y - reach} ${x + reach},${y} ${x},${y + reach}`;
    return addTip(shape(svg, "polygon", { points, class: "switch", stroke: COLOUR.ink }), place);
  });
  return (now) =>
    marks.forEach((mark, at) => restyle(mark, { fill: isClosed(SWITCHES[at], now) ? COLOUR.ink : "#fff" }));
}
