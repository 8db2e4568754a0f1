// Draws the feeder, and colours it for one step.

// Files often leave out the coordinates of service drops, and of the substation's inner buses.
const PLACED = BUSES.filter((bus) => bus.position);
const HAS_MAP =
  PLACED.length > BUSES.length / 4 && distinct(PLACED.map((bus) => String(bus.position))).length > PLACED.length / 2;

/** Each bus's coordinates, or else those of the nearest bus towards the source that has any, or else away from it. */
function mapPositions() {
  const { columns, parents } = DATA.diagram;
  const outwards = [...BUSES.keys()].sort((a, b) => columns[a] - columns[b]);
  const positions = BUSES.map((bus) => bus.position);
  for (const bus of outwards) positions[bus] ??= positions[parents[bus]];
  for (const bus of outwards.reverse()) if (parents[bus] !== null) positions[parents[bus]] ??= positions[bus];
  return positions.map((position) => position ?? PLACED[0].position);
}

// Brewer's red-to-blue and purple ramps, both safe for colour-blind readers.
const VOLTAGE_RAMP = ["#b2182b", "#ef8a62", "#f7f7f7", "#67a9cf", "#2166ac"];
const LOADING_RAMP = ["#bfc3dc", "#8c86bd", "#3f007d"];
const SHADES = new Map(
  [VOLTAGE_RAMP, LOADING_RAMP].map((ramp) => [
    ramp,
    Array.from({ length: 101 }, (_, part) => echarts.color.lerp(part / 100, ramp)),
  ]),
);
const shade = (ramp, share) => SHADES.get(ramp)[Math.round(100 * Math.min(1, Math.max(0, share)))];

const isOutsideBand = (v) => isNumber(v) && (v < DATA.band_pu[0] - 1e-4 || v > DATA.band_pu[1] + 1e-4);

function describeDistance(bus) {
  const { distances_km } = DATA.diagram;
  return distances_km ? `, ${formatNumber(distances_km[bus])} km from the source` : "";
}

function describeBus(bus, now, guests) {
  const voltages = now.sources[bus] === DEAD ? "no voltage" : describeVoltages(bus, now.voltages);
  const source = now.sources.length > 0 ? `\n${describeSource(bus, now)}` : "";
  return `${busLabel(bus)}, ${formatNumber(BUSES[bus].base_kv)} kV${describeDistance(bus)}: ${voltages}${source}${guests ? `\nmicrogrid ${guests.join(", ")}` : ""}`;
}

function describeSize({ length_km, rating }) {
  const limit = rating && (rating.kva ? `${formatNumber(rating.kva)} kVA` : `${formatNumber(rating.amperes)} A`);
  return (length_km > 0 ? `, ${formatNumber(length_km)} km` : "") + (limit ? `, rated ${limit}` : "");
}

function describeBranch(place, now) {
  const [branch, flow, loading] = [BRANCHES[place], now.flows[place], now.loadings[place]];
  const [name, from, closed] = [branch.name + describeSize(branch), branch.from, isClosed(place, now)];
  if (closed && now.sources[from] === DEAD) return `${name}: closed, and dead`;
  if (!closed || !isNumber(flow)) return `${name}: ${closed ? "closed" : "open"}`;
  return `${name}: ${formatNumber(flow)} kW from ${busLabel(from)}, ${isNumber(loading) ? `${loading.toFixed(1)} % of its rating` : "no rating"}`;
}

function shape(parent, tag, attributes = {}, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  node.textContent = text;
  return restyle(node, attributes);
}

function restyle(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
  }
  return node;
}

/** Each bus's pixel, the drawing's height, and the room between neighbours. */
function placeBuses(width, useMap, magnify) {
  const margin = 30;
  const positions = useMap && mapPositions();
  const [xs, ys] = useMap
    ? [positions.map(([east]) => east), positions.map(([, north]) => -north)]
    : [DATA.diagram.columns, DATA.diagram.rows];
  const [left, top] = [least(xs), least(ys)];
  const [across, down] = [greatest(xs) - left, greatest(ys) - top];
  const [wide, tall] = [width - 2 * margin, 520 * magnify];
  const fit = least([wide / across, tall / down, 1e12]);
  const [xScale, yScale] = useMap ? [fit, fit] : [least([wide / across, 120]), least([tall / down, 52 * magnify])];
  const indent = (width - across * xScale) / 2;
  const pixels = xs.map((x, bus) => [indent + (x - left) * xScale, margin + (ys[bus] - top) * yScale]);
  const lengths = BRANCHES.map(({ from, to }) =>
    Math.hypot(pixels[from][0] - pixels[to][0], pixels[from][1] - pixels[to][1]),
  );
  const medianLength = lengths.sort((a, b) => a - b)[lengths.length >> 1] ?? wide;
  return { pixels, height: down * yScale + 2 * margin, room: useMap ? medianLength : Math.min(xScale, yScale) };
}

/** Whether a label `width` pixels wide fits below a bus, clear of the other buses and their labels. */
function hasRoomBelow(pixels, bus, width) {
  const [x, y] = pixels[bus];
  return pixels.every(
    ([otherX, otherY], other) => other === bus || Math.abs(otherX - x) >= width || otherY < y - 12 || otherY > y + 26,
  );
}

/** A line of the tree turns a corner; one that closes a loop is bowed, to stay clear of the others. */
function branchPath({ from, to, closed }, pixels, useMap) {
  if (DATA.diagram.parents[from] === to) [from, to] = [to, from];
  const [[x1, y1], [x2, y2]] = [pixels[from], pixels[to]];
  if (useMap) return { d: `M${x1} ${y1}L${x2} ${y2}`, middle: [(x1 + x2) / 2, (y1 + y2) / 2] };
  if (closed && DATA.diagram.parents[to] === from)
    return { d: `M${x1} ${y1}V${y2}H${x2}`, middle: [(x1 + x2) / 2, y2] };
  const bow = Math.min(0.2, 36 / (Math.hypot(x2 - x1, y2 - y1) || 1));
  const [dx, dy] = [(y1 - y2) * bow, (x2 - x1) * bow];
  return {
    d: `M${x1} ${y1}Q${(x1 + x2) / 2 + dx} ${(y1 + y2) / 2 + dy} ${x2} ${y2}`,
    middle: [(x1 + x2 + dx) / 2, (y1 + y2 + dy) / 2],
  };
}

/** Adds an empty drawing to `frame`, and says where each bus goes in it and how large its dot is. */
function startDrawing(frame, { useMap, magnify }, label) {
  const width = frame.clientWidth * magnify;
  const { pixels, height, room } = placeBuses(width, useMap, magnify);
  const radius = Math.min(6.5, Math.max(2, room * 0.3));
  const svg = shape(frame, "svg", {
    viewBox: `0 0 ${width} ${height}`,
    width: `${100 * magnify}%`,
    role: "img",
    "aria-label": label,
  });
  return { svg, width, height, pixels, radius };
}

function markSource(svg, [cx, cy], radius) {
  const points = `${cx - radius},${cy} ${cx - radius - 12},${cy - 8} ${cx - radius - 12},${cy + 8}`;
  shape(svg, "polygon", { points, fill: COLOUR.ink });
}

/** Writes a bus's name below its dot, if there is room. */
function nameBus(svg, pixels, bus, radius) {
  const [[x, y], { id }] = [pixels[bus], BUSES[bus]];
  if (radius > 3 && hasRoomBelow(pixels, bus, 6 * id.length + 5))
    shape(svg, "text", { x, y: y + radius + 14, "text-anchor": "middle" }, id);
}

/** Draws into `frame`, and returns the function that colours the drawing with a snapshot. */
function drawDiagram(frame, look) {
  const { useMap, magnify, isRated, phase, ringed } = look;
  const { svg, width, height, pixels, radius } = startDrawing(frame, { useMap, magnify }, "Feeder diagram");

  let now;
  // Wording thousands of tips at every move of the slider would slow it.
  const withTip = (node, describe) => {
    node.onpointerenter = () => ((node.firstChild ?? shape(node, "title")).textContent = describe());
    return node;
  };
  const withBranchTip = (node, place) => withTip(node, () => describeBranch(place, now));

  const paths = BRANCHES.map((branch) => branchPath(branch, pixels, useMap));
  const showSections = shadeSections(svg, pixels, paths, radius);
  const lines = BRANCHES.map((branch, place) => {
    const {
      d,
      middle: [cx, cy],
    } = paths[place];
    const line = shape(svg, "path", { d });
    for (const side of branch.transformer ? [-0.45, 0.45] : []) {
      shape(svg, "circle", {
        cx: cx + side * radius,
        cy,
        r: 0.8 * radius,
        fill: "#fff",
        "fill-opacity": 0.8,
        stroke: COLOUR.ink,
      });
    }
    return withBranchTip(line, place);
  });
  const showSwitches = markSwitches(svg, paths, radius, withBranchTip);
  const hosts = new Map();
  for (const [name, bus] of DATA.microgrids) if (bus !== null) hosts.set(bus, [...(hosts.get(bus) ?? []), name]);
  const dots = pixels.map(([cx, cy], bus) => {
    if (BUSES[bus].source) markSource(svg, [cx, cy], radius);
    return withTip(shape(svg, "circle", { cx, cy, r: radius, class: "bus" }), () =>
      describeBus(bus, now, hosts.get(bus)),
    );
  });
  for (const bus of BUSES.keys()) nameBus(svg, pixels, bus, radius);
  // These come last, so that a large feeder's dots do not cover them.
  markMicrogrids(
    svg,
    [...hosts].map(([bus, names]) => ({ at: pixels[bus], label: names.join(", ") })),
    { width, height, radius },
  );
  if (ringed) {
    const [cx, cy] = pixels[ringed.bus] ?? paths[ringed.branch].middle;
    shape(svg, "circle", { cx, cy, r: 16, class: "ring", fill: "none", stroke: "#d6008f", "stroke-width": 3 });
  }

  const [low, high] = DATA.band_pu;
  return (snapshot) => {
    now = snapshot;
    showSections(now);
    showSwitches(now);
    const shown = busVoltages(now.voltages, phase);
    dots.forEach((dot, bus) => {
      const [v, isOut] = [shown[bus], isOutsideBand(shown[bus])];
      const fill = isNumber(v) ? shade(VOLTAGE_RAMP, (v - low) / (high - low)) : "none";
      restyle(dot, { fill, stroke: isOut ? "#000" : COLOUR.grey, "stroke-width": isOut ? 0.45 * radius : 0.6 });
    });
    lines.forEach((line, place) => {
      const closed = isClosed(place, now);
      restyle(line, { "stroke-dasharray": closed ? "none" : "3 3" });
      if (!closed) return restyle(line, { stroke: "#c3cad2", "stroke-width": 0.8 });
      if (now.sources[BRANCHES[place].from] === DEAD) return restyle(line, { stroke: COLOUR.grey, "stroke-width": 1 });
      const [flow, loading] = [now.flows[place], now.loadings[place]];
      const share = isRated ? (loading ?? NaN) / 100 : Math.abs(flow ?? NaN) / look.peakFlow;
      const stroke = loading > 100.1 ? COLOUR.orange : isNumber(share) ? shade(LOADING_RAMP, share) : COLOUR.grey;
      restyle(line, {
        stroke,
        "stroke-width": isNumber(share) ? (Math.max(3.5, radius) * (0.3 + 0.7 * Math.min(share, 1.3))).toFixed(1) : 1,
      });
    });
  };
}
