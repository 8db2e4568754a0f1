// The frame, axes and tooltip that all charts share.

/** Each chart, with its option. */
const plots = new Map();
const pending = [];

/** Empties a container, and frees its charts. */
function clear(container) {
  for (const plot of plots.keys()) {
    if (!container.contains(plot.getDom())) continue;
    plots.delete(plot);
    plot.dispose();
  }
  container.replaceChildren();
  return container;
}

/** Adds a titled chart. It is drawn by `drawCharts`, once its neighbours have settled its width. */
function addChart(container, { title, footnote, key, height, onDrawn }, option) {
  const frame = element("div", { className: "plot", role: "img", ariaLabel: title });
  if (height) frame.style.height = `${height}px`;
  const above = [element("figcaption", {}, title), key ? element("div", { className: "key" }, ...key) : ""];
  container.append(element("figure", {}, ...above, frame, footnote ? note(footnote) : ""));
  pending.push({ frame, option, onDrawn });
}

function drawCharts() {
  for (const { frame, option, onDrawn } of pending.splice(0)) {
    const plot = echarts.init(frame, null, { devicePixelRatio: Math.max(2, devicePixelRatio) });
    const textStyle = { fontFamily: getComputedStyle(document.body).fontFamily };
    plot.setOption({ animation: false, useUTC: true, textStyle, ...option, ...fitLegend(option, frame.clientWidth) });
    plots.set(plot, option);
    onDrawn?.(plot);
  }
}

/** Leaves room for up to three rows of names; more than that are paged. */
function fitLegend({ grid, legend }, width) {
  const frame = (rows) => grid ?? { left: 62, right: 16, top: 10, bottom: 46 + 19 * rows };
  if (!legend) return { grid: frame(0) };
  const pen = Object.assign(document.createElement("canvas").getContext("2d"), {
    font: `11px ${getComputedStyle(document.body).fontFamily}`,
  });
  let [rows, used] = [1, 0];
  for (const item of legend.data) {
    const room = pen.measureText(item.name ?? item).width + 32;
    [rows, used] = used + room > width ? [rows + 1, room] : [rows, used + room];
  }
  return { grid: frame(rows > 3 ? 1 : rows), legend: { ...legend, type: rows > 3 ? "scroll" : "plain" } };
}

function axis(name, more = {}) {
  return {
    type: "value",
    name,
    nameLocation: "middle",
    nameGap: 28,
    nameTextStyle: { color: "#56616e" },
    axisLine: { onZero: false },
    axisLabel: { hideOverlap: true },
    splitLine: { lineStyle: { color: "#e9edf1" } },
    ...more,
  };
}

const sideAxis = (name, more = {}) => axis(name, { nameGap: 46, ...more });

const legend = (names) => ({
  data: distinct(names),
  bottom: 0,
  padding: 2,
  itemGap: 8,
  itemWidth: 18,
  itemHeight: 9,
  textStyle: { fontSize: 11 },
});

/** `describe` turns what is under the pointer into a heading and rows of [colour, name, value]. */
function tooltip(describe, trigger = "axis") {
  const row = ([colour, name, value]) => element("div", {}, swatch(colour), name, element("b", {}, value));
  const formatter = (hit) => {
    const [heading, rows] = describe(hit);
    return element("div", { className: "tip" }, element("b", {}, heading), ...rows.map(row));
  };
  return { trigger, confine: true, transitionDuration: 0, formatter };
}

/** A series that only draws labelled limits, each `[value, label]`, across the chart. */
function limitLines(limits) {
  const data = limits.map(([yAxis, label, side = "Top"]) => ({
    yAxis,
    label: { formatter: label, position: `insideStart${side}` },
  }));
  const style = { lineStyle: { color: COLOUR.ink, type: [4, 3], width: 1 }, label: { fontSize: 11, color: "#56616e" } };
  return { type: "line", data: [], markLine: { silent: true, symbol: "none", precision: 6, ...style, data } };
}

function resizeCharts() {
  for (const [plot, option] of plots) {
    if (plot.getWidth() === plot.getDom().clientWidth) continue;
    plot.resize();
    plot.setOption(fitLegend(option, plot.getWidth()));
  }
}

addEventListener("resize", resizeCharts);
for (const [event, isPaper] of [
  ["beforeprint", true],
  ["afterprint", false],
]) {
  addEventListener(event, () => {
    document.body.classList.toggle("paper", isPaper);
    resizeCharts();
  });
}
