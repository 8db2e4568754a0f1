// Where the tap changers and switched capacitors stood.

function drawRegulators() {
  const container = clear(byId("regulator-charts"));
  const kinds = [
    ["transformer.", "Taps", "Steps from neutral"],
    ["capacitor.", "Capacitors", "Closed steps"],
  ];
  for (const [prefix, title, label] of kinds) {
    const own = (run) => chartsOf(run).regulators.filter(({ name, step }) => step && name.startsWith(prefix));
    const traces = shownRuns().flatMap((run) => own(run).map(({ step }) => step));
    const scale = sharedScale([0, 1, ...traces.flatMap((step) => [least(lows(step)), greatest(highs(step))])]);
    const yAxis = sideAxis(label, { ...scale, interval: Math.max(1, scale.interval) });
    for (const run of shownRuns()) {
      const lines = own(run).map(({ name, step }, place) =>
        meanLine(step, {
          name: name.slice(prefix.length),
          colour: PALETTE[place % PALETTE.length],
          dash: DASHES[Math.floor(place / PALETTE.length) % DASHES.length],
        }),
      );
      addTimeChart(container, { title: `${title}: ${run.name}`, yAxis, lines });
    }
  }
}
