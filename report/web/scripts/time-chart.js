// Charts over time. They share one zoom.

const lows = (trace) => trace.min ?? trace.mean;
const highs = (trace) => trace.max ?? trace.mean;

/** A line of a trace's means, shaded between its extremes where it is reduced. */
const meanLine = (trace, style) => ({ ...style, values: trace.mean, range: trace.min && [trace.min, trace.max] });

function timeAxis() {
  const [min, max] = state.zoom ?? [timeOfPoint(0), timeOfPoint(Infinity)];
  const formatter = { year: "{yyyy}", month: "{MMM}", day: "{d} {MMM}", hour: "{HH}:{mm}", minute: "{HH}:{mm}" };
  return axis(`Time${ZONE}`, {
    type: "time",
    min,
    max,
    splitLine: { show: false },
    axisLabel: { hideOverlap: true, formatter },
  });
}

/** A value holds through its step; a store's level (`atEnd`) is that at the step's end. */
function timedValues(values, atEnd, showsGaps) {
  const [from, to] = state.zoom ?? [-Infinity, Infinity];
  const points = atEnd
    ? values.map((value, point) => [timeOfPoint(point + 1), value])
    : [...values, null].map((value, point) => [timeOfPoint(point), value ?? values[point - 1] ?? null]);
  const isShown = (point) => timeOfPoint(point + 2) > from && timeOfPoint(point - 1) < to;
  const endsSpell = (point) => showsGaps && !atEnd && values[point] === null;
  return points.flatMap((pair, point) => (!isShown(point) ? [] : endsSpell(point) ? [pair, [pair[0], null]] : [pair]));
}

function timeSeries(line, place) {
  const atEnd = line.atEnd && state.period.stride === 1;
  const shared = {
    type: "line",
    name: line.name,
    color: line.colour,
    symbol: "none",
    step: !atEnd && "end",
    silent: true,
    ...NO_TIP,
  };
  const series = [
    {
      ...shared,
      data: timedValues(line.values, atEnd, !line.stack),
      lineStyle: { width: line.stack ? 0 : (line.width ?? 1.5), type: line.dash ?? "solid" },
      ...(line.stack && { stack: line.stack, stackStrategy: "all", areaStyle: { opacity: line.opacity ?? 0.85 } }),
      ...(line.dots && {
        type: "scatter",
        symbol: "circle",
        symbolSize: 5,
        data: timedValues(line.values).filter((_, at) => state.zoom || isNumber(line.values[at])),
      }),
    },
  ];
  if (!line.range) return series;
  const [low, high] = line.range;
  const band = { ...shared, stack: `range ${place}`, stackStrategy: "all", lineStyle: { width: 0 }, z: 1 };
  const depth = high.map((value, point) => (isNumber(value) ? value - low[point] : null));
  return [
    ...series,
    { ...band, data: timedValues(low) },
    { ...band, data: timedValues(depth), areaStyle: { opacity: 0.16 } },
  ];
}

/** The only series that the pointer finds. It has a point in the middle of each step, so the nearest is the one pointed at. */
function pointerSeries() {
  const { first, steps, stride } = state.period;
  const middles = Array.from({ length: Math.ceil(steps / stride) }, (_, point) =>
    timeOfStep(first + (point + 0.5) * stride),
  );
  return { type: "line", symbol: "none", data: middles.map((time) => [time, null]) };
}

/** `describe` turns a point into the rows of its tip. The other series must have `NO_TIP`. */
function stepTooltip(describe) {
  const heading = (point) => {
    const [from, to] = [point, point + 1].map((edge) => formatTime(timeOfPoint(edge)));
    return `${from} to ${to.slice(0, 10) === from.slice(0, 10) ? to.slice(11) : to}`;
  };
  return { ...tooltip(([{ dataIndex }]) => [heading(dataIndex), describe(dataIndex)]), axisPointer: { axis: "x" } };
}

const NO_TIP = { tooltip: { show: false } };

function describePoint(lines, point) {
  return lines
    .filter((line) => isNumber(line.values[point]))
    .map((line) => {
      const range = line.range ? ` (${line.range.map((values) => formatNumber(values[point])).join(" to ")})` : "";
      const when = line.atEnd && state.period.stride === 1 ? ", at the end" : "";
      return [line.colour, (line.detail ?? line.name) + when, formatNumber(line.values[point]) + range];
    });
}

const DRAG_TO_ZOOM = {
  itemSize: 0,
  showTitle: false,
  feature: { dataZoom: { yAxisIndex: "none", filterMode: "none", brushStyle: { color: "rgba(0, 114, 178, 0.15)" } } },
};

function enableZoom(plot) {
  plot.dispatchAction({ type: "takeGlobalCursor", key: "dataZoomSelect", dataZoomSelectActive: true });
  plot.on("datazoom", ({ batch }) => {
    if (!isNumber(batch?.[0]?.startValue)) return;
    setTimeout(() => setZoom([batch[0].startValue, batch[0].endValue]));
  });
}

/** Says what a point stands for, if more than a step. */
function reducedNote(kept = "Lines are means, and shading spans the extremes.") {
  return state.period.stride > 1 ? `Reduced to a point for every ${formatSteps(state.period.stride)}. ${kept}` : "";
}

/** Each line is `{name, colour, values}`, with any of `dash`, `width`, `stack`, `range`, `atEnd`, `dots`, `detail`. */
function addTimeChart(container, { title, yAxis, lines, limits = [], footnote = "", reduced, height }) {
  if (lines.length === 0) return;
  const isArea = (name) => lines.find((line) => line.name === name).stack;
  const key = legend(lines.map((line) => line.name));
  key.data = key.data.map((name) =>
    isArea(name) ? { name, icon: "rect" } : { name, itemStyle: { opacity: lines[0].dots ? 1 : 0 } },
  );
  addChart(
    container,
    { title, height, footnote: `${footnote} ${reducedNote(reduced)}`.trim(), onDrawn: enableZoom },
    {
      xAxis: timeAxis(),
      yAxis,
      legend: key,
      toolbox: DRAG_TO_ZOOM,
      tooltip: stepTooltip((point) => describePoint(lines, point)),
      series: [...lines.flatMap(timeSeries), { ...limitLines(limits), ...NO_TIP }, pointerSeries()],
    },
  );
}

/** Round ends that hold `values`, so that charts side by side share a scale. */
function sharedScale(values) {
  const [low, high] = [least(values), greatest(values)];
  if (!(high > low)) return {};
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const interval = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 6);
  const edge = (round, value) => Number((round(value / interval) * interval).toPrecision(12));
  return { min: edge(Math.floor, low), max: edge(Math.ceil, high), interval };
}
