// Marks and names the microgrids on a map, with no name over another.

/** Of the labels' bold type. */
const LETTER_PIXELS = 7.2;
const LABEL_PIXELS = 14;
/** How far from its mark a label may go, nearest first. Beyond the first it gets a leader line. */
const LABEL_REACHES = [3, 18, 36, 56, 80, 110];
/** Above is preferred, since a bus's own name is below it. */
const LABEL_DIRECTIONS = [
  [0, -1],
  [1, -1],
  [-1, -1],
  [1, 0],
  [-1, 0],
  [1, 1],
  [-1, 1],
  [0, 1],
];

const boxAround = ([x, y], across, down) => ({ left: x - across, right: x + across, top: y - down, bottom: y + down });
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

/** The nearest place for a label that is inside the drawing and clear of the `taken` boxes, if there is one. */
function placeLabel({ at: [x, y], label }, half, taken, { width, height }) {
  const [across, down] = [(LETTER_PIXELS * label.length) / 2 + 2, LABEL_PIXELS / 2];
  for (const reach of LABEL_REACHES) {
    for (const [east, south] of LABEL_DIRECTIONS) {
      const edge = [x + east * (half + reach), y + south * (half + reach)];
      const centre = [edge[0] + east * across, edge[1] + south * down];
      const box = boxAround(centre, across, down);
      const isInside = box.left >= 0 && box.right <= width && box.top >= 0 && box.bottom <= height;
      if (isInside && !taken.some((other) => overlap(box, other)))
        return { centre, box, edge: reach > LABEL_REACHES[0] && edge };
    }
  }
  return null;
}

/** Each site is `{at, label}`. `radius` is that of the buses' dots. */
function markMicrogrids(svg, sites, { radius, ...size }) {
  const half = Math.max(5, radius + 3);
  const taken = sites.map(({ at }) => boxAround(at, half, half));
  for (const { left: x, top: y } of taken) {
    shape(svg, "rect", {
      x,
      y,
      width: 2 * half,
      height: 2 * half,
      fill: "none",
      stroke: COLOUR.green,
      "stroke-width": 2,
    });
  }
  const labels = sites.flatMap((site) => {
    const place = placeLabel(site, half, taken, size);
    if (place) taken.push(place.box);
    return place ? [{ ...site, ...place }] : [];
  });
  for (const { at, edge } of labels.filter(({ edge }) => edge)) {
    shape(svg, "path", { d: `M${at.join(" ")}L${edge.join(" ")}`, class: "leader", stroke: COLOUR.green });
  }
  for (const {
    centre: [x, y],
    label,
  } of labels) {
    shape(svg, "text", { x, y, class: "microgrid", "text-anchor": "middle", "dominant-baseline": "central" }, label);
  }
  if (labels.length < sites.length) {
    shape(svg, "text", { x: 6, y: 12 }, `No room for ${sites.length - labels.length} names: choose a larger size.`);
  }
}
