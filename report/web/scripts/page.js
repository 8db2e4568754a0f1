// The charts of a general page.

/** The lines of one control share its colour. Other lines take the palette in turn, and then its dashes. */
function lineStyle(lines, place) {
  const { control } = lines[place];
  const repeats = control
    ? lines.slice(0, place).filter((earlier) => earlier.control === control).length
    : Math.floor(place / PALETTE.length);
  return {
    color: control ? controlColour(control) : PALETTE[place % PALETTE.length],
    dash: DASHES[repeats % DASHES.length],
  };
}

function lineSeries(line, { color, dash }, isJoined) {
  const hollow = {
    symbol: "triangle",
    symbolSize: 11,
    itemStyle: { color: "#fff", borderColor: color, borderWidth: 2 },
  };
  const whisker = ({ x, range }) => range.map((y) => ({ coord: [x, y] }));
  return {
    type: "line",
    name: line.name,
    color,
    symbol: "circle",
    symbolSize: 7,
    showAllSymbol: true,
    lineStyle: { width: isJoined ? 2 : 0, type: dash },
    data: line.points.map((point) => ({ value: [point.x, point.y], ...(point.flagged ? hollow : {}) })),
    markLine: {
      silent: true,
      symbol: "none",
      precision: 10,
      lineStyle: { type: "solid" },
      data: line.points.filter((point) => point.range).map(whisker),
    },
  };
}

for (const chart of DATA) {
  const isJoined = chart.categories.length === 0;
  const ends = chart.lines.flatMap((line) => line.points.flatMap((point) => point.range ?? []));
  const firstX = chart.lines[0]?.points[0]?.x ?? 0;
  // Whiskers do not stretch the axis themselves.
  const reach = { type: "scatter", symbolSize: 0, tooltip: { show: false }, data: ends.map((y) => [firstX, y]) };
  addChart(
    byId("charts"),
    { title: chart.title, footnote: chart.note, height: 320 },
    {
      xAxis: axis(chart.x_label, isJoined ? { scale: true } : { type: "category", data: chart.categories }),
      yAxis: sideAxis(chart.y_label, { scale: true }),
      legend: legend(chart.lines.map((line) => line.name)),
      tooltip: tooltip((hits) => [
        `${chart.x_label}: ${isJoined ? formatNumber(hits[0].axisValue) : hits[0].axisValue}`,
        hits.map((hit) => [lineStyle(chart.lines, hit.seriesIndex).color, hit.seriesName, formatNumber(hit.value[1])]),
      ]),
      series: [...chart.lines.map((line, place) => lineSeries(line, lineStyle(chart.lines, place), isJoined)), reach],
    },
  );
}
drawCharts();
