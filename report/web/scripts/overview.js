// The first screen's charts, and the substation's.

const runsWithSteps = () => shownRuns().filter((run) => chartsOf(run).substation.import_kw);

function drawOverview() {
  const container = clear(byId("overview-charts"));
  const isLive = (run) => chartsOf(run).substation.v_min_pu;
  const lines = runsWithSteps()
    .filter(isLive)
    .flatMap((run) => {
      const { v_min_pu, v_max_pu } = chartsOf(run).substation;
      return [
        { ...runStyle(run), detail: `${run.name}, highest`, values: highs(v_max_pu) },
        { ...runStyle(run), detail: `${run.name}, lowest`, values: lows(v_min_pu) },
      ];
    });
  addTimeChart(container, {
    title: "Highest and lowest voltage on the feeder, against the band",
    yAxis: voltageAxis(lines.flatMap((line) => [least(line.values), greatest(line.values)])),
    lines,
    limits: BAND_LINES,
    reduced: "Each is the extreme of its interval.",
    height: 330,
  });
  if (DATA.base) addExtraCostChart(container);
}

function addExtraCostChart(container) {
  const runs = tickedRuns().filter((run) => run.extra_cost !== null);
  if (runs.length === 0) return;
  const bar = (run) => ({
    value: run.extra_cost,
    itemStyle: run.caused_breach
      ? { color: "#fff", borderColor: run.colour, borderWidth: 1.5, borderType: [4, 2] }
      : { color: run.colour },
  });
  const amount = ({ dataIndex }) => {
    const run = runs[dataIndex];
    const cost = run.extra_cost.toLocaleString("en", {
      minimumFractionDigits: 2,
      maximumFractionDigits: 2,
      signDisplay: "exceptZero",
    });
    return run.caused_breach ? `${cost}, breached` : cost;
  };
  const longest = greatest(runs.map((run) => Math.abs(run.extra_cost)));
  // Labels sit on the side of zero that their bar leaves free.
  const labels = runs.map((run, place) => ({
    value: [0, place],
    label: { position: run.extra_cost > 0 ? "left" : "right" },
  }));
  const { min, max } = sharedScale([-longest, longest]);
  addChart(
    container,
    { title: `Cost above ${DATA.base}`, height: Math.max(330, 22 * runs.length + 60) },
    {
      grid: { left: 4, right: 16, top: 10, bottom: 46 },
      xAxis: axis(`Comparable cost above the base (${DATA.currency})`, { min, max, splitNumber: 4 }),
      yAxis: { type: "category", inverse: true, data: runs.map((run) => run.name), axisTick: { show: false } },
      series: [
        { type: "bar", barMaxWidth: 26, silent: true, data: runs.map(bar) },
        {
          type: "scatter",
          symbolSize: 1,
          color: COLOUR.ink,
          silent: true,
          data: labels,
          label: { show: true, formatter: amount, fontSize: 11, color: COLOUR.ink, opacity: 1 },
        },
      ],
    },
  );
}

function drawSubstation() {
  const container = clear(byId("substation-charts"));
  const runs = runsWithSteps();
  container.classList.add("pairs");
  const means = (key) => runs.map((run) => meanLine(chartsOf(run).substation[key], runStyle(run)));
  addTimeChart(container, {
    title: "Power from the upstream grid (export is negative)",
    yAxis: sideAxis("Power (kW)"),
    lines: means("import_kw"),
  });
  addTimeChart(container, { title: "Feeder losses", yAxis: sideAxis("Losses (kW)"), lines: means("losses_kw") });

  const rated = runs.filter((run) => chartsOf(run).substation.max_loading_percent);
  const loadings = rated.map((run) => ({
    ...runStyle(run),
    values: highs(chartsOf(run).substation.max_loading_percent),
  }));
  addTimeChart(container, {
    title: "The most loaded branch",
    yAxis: sideAxis("Loading (% of rating)", sharedScale([0, 105, ...loadings.map((line) => greatest(line.values))])),
    lines: loadings,
    limits: [[100, "Rating"]],
    footnote: DATA.unrated_note,
    reduced: "Each is the highest of its interval.",
  });
  const unbalanced = runs.filter((run) => chartsOf(run).substation.max_unbalance_percent);
  addTimeChart(container, {
    title: "The most unbalanced bus",
    yAxis: sideAxis("Voltage unbalance (%)"),
    lines: unbalanced.map((run) => ({
      ...runStyle(run),
      values: highs(chartsOf(run).substation.max_unbalance_percent),
    })),
    reduced: "Each is the highest of its interval.",
  });
  if (runs.length === 0) return;
  const { import_price, export_price } = chartsOf(runs[0]).substation;
  addTimeChart(container, {
    title: "Tariff at the substation",
    yAxis: sideAxis(`Price (${DATA.currency}/kWh)`),
    lines: [
      meanLine(import_price, { name: "import", colour: COLOUR.ink }),
      meanLine(export_price, { name: "export", colour: COLOUR.grey, dash: DASHES[1] }),
    ],
  });
}
