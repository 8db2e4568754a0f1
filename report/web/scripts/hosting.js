// The feeder's map, with each bus coloured by its hosting capacity or by the limit that binds there.

/** For each bus: its kW, its kind of limit and the two in words. It is null for a bus that was not asked for. */
const CAPACITIES = DATA.capacities;
// Viridis, which is even in lightness and safe for colour-blind readers. The weakest buses are the darkest.
const CAPACITY_RAMP = ["#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"];
const UNSTUDIED = "#c3cad2";
/** The scale spans the buses in view but for this share at each end, so that a few at the substation do not flatten it. */
const OUTLIER_SHARE = 0.02;
const LIMIT_COLOURS = {
  "high voltage": COLOUR.blue,
  "low voltage": COLOUR.sky,
  rating: COLOUR.orange,
  unbalance: COLOUR.purple,
  export: COLOUR.green,
  collapse: COLOUR.red,
};

const keyEntry = (colour, text) => element("span", {}, swatch(colour), ` ${text}`);

/** Capacities span decades between a house and the substation, so the scale is logarithmic. */
function colouringBySize() {
  const sizes = CAPACITIES.filter((own, bus) => own?.limit && own.kw > 0 && isShown(bus)).map((own) => own.kw);
  sizes.sort((a, b) => a - b);
  const outliers = Math.floor(OUTLIER_SHARE * sizes.length);
  const [low, high] = [sizes[outliers] ?? 1, sizes.at(-1 - outliers) ?? 1];
  const share = (kw) => (kw <= low ? 0 : kw >= high ? 1 : Math.log(kw / low) / Math.log(high / low));
  const ramp = element("span", { className: "ramp", style: `background: linear-gradient(to right, ${CAPACITY_RAMP})` });
  return {
    colourOf: ({ kw }) => echarts.color.lerp(share(kw), CAPACITY_RAMP),
    key: [element("span", {}, `${formatNumber(low)} kW or less`, ramp, `${formatNumber(high)} kW or more (logarithmic)`)],
  };
}

function colouringByLimit() {
  const colourOf = ({ limit }) => LIMIT_COLOURS[limit] ?? COLOUR.ink;
  const limits = distinct(CAPACITIES.filter(Boolean).map((own) => own.limit));
  return { colourOf, key: limits.map((limit) => keyEntry(colourOf({ limit }), limit ?? "nothing binds")) };
}

function drawCapacities(frame, { useMap, magnify, colourOf }) {
  const { svg, pixels, radius } = startDrawing(frame, { useMap, magnify }, "Hosting capacity of each bus");
  for (const branch of BRANCHES) {
    const { d } = branchPath(branch, pixels, useMap);
    shape(svg, "path", { d, stroke: COLOUR.grey, "stroke-dasharray": branch.closed ? "none" : "3 3" });
  }
  // Buses with no coordinates of their own lie on a neighbour. The one nearest to the source is drawn on top.
  const inwards = [...BUSES.keys()].sort((a, b) => DATA.diagram.columns[b] - DATA.diagram.columns[a]);
  const order = [...inwards.filter((bus) => !CAPACITIES[bus]), ...inwards.filter((bus) => CAPACITIES[bus])];
  for (const bus of order) {
    const [[cx, cy], own, { source, base_kv }] = [pixels[bus], CAPACITIES[bus], BUSES[bus]];
    if (source) markSource(svg, [cx, cy], radius);
    if (!isShown(bus)) continue;
    const dot = shape(svg, "circle", { cx, cy, r: radius, class: "bus", fill: own ? colourOf(own) : UNSTUDIED });
    shape(dot, "title", {}, `${busLabel(bus)}, ${formatNumber(base_kv)} kV${own ? `: ${own.text}` : ""}`);
    nameBus(svg, pixels, bus, radius);
  }
}

const LEVELS_KV = distinct(BUSES.map((bus) => bus.base_kv)).sort((a, b) => b - a);

function choice(id, label, options) {
  const select = element("select", { id, onchange: drawMap }, ...options.map((text) => element("option", {}, text)));
  return element("label", { hidden: options.length < 2 }, `${label} `, select);
}

function isShown(bus) {
  const levelKv = LEVELS_KV[byId("level").selectedIndex - 1];
  return levelKv === undefined || BUSES[bus].base_kv === levelKv;
}

function drawMap() {
  const { colourOf, key } = byId("colouring").selectedIndex === 0 ? colouringBySize() : colouringByLimit();
  const unstudied = CAPACITIES.includes(null) ? [keyEntry(UNSTUDIED, "not studied")] : [];
  byId("map-key").replaceChildren(...key, ...unstudied, element("span", {}, "▶ source"));
  byId("map").replaceChildren();
  const useMap = HAS_MAP && byId("placing").selectedIndex === 0;
  drawCapacities(byId("map"), { useMap, magnify: 2 ** byId("magnify").selectedIndex, colourOf });
}

const levels = LEVELS_KV.length > 1 ? LEVELS_KV.map((kv) => `${formatNumber(kv)} kV`) : [];
byId("charts").append(
  element(
    "figure",
    {},
    element(
      "div",
      { className: "controls" },
      choice("colouring", "Colour by", ["Capacity", "Limit"]),
      choice("level", "Buses", ["All", ...levels]),
      choice("placing", "Layout", HAS_MAP ? ["Map", "Schematic"] : ["Schematic"]),
      choice("magnify", "Size", ["1×", "2×", "4×", "8×"]),
    ),
    element("div", { id: "map-key", className: "key" }),
    element("div", { id: "map", className: "drawing" }),
    note("Point at a bus for its capacity and its limit."),
  ),
);
drawMap();
