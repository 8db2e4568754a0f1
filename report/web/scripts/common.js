// Colours, numbers and elements. Users' names only ever become text nodes.

const DATA = JSON.parse(document.getElementById("data").textContent);

// Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
const COLOUR = {
  blue: "#0072b2",
  green: "#009e73",
  red: "#d55e00",
  purple: "#cc79a7",
  orange: "#e69f00",
  sky: "#56b4e9",
  ink: "#1c2530",
  grey: "#8a94a0",
};
const PALETTE = Object.values(COLOUR);
/** A control has the same colour on every page, whichever others are beside it. */
const CONTROL_COLOURS = {
  central: COLOUR.sky,
  admm: COLOUR.blue,
  peer: COLOUR.green,
  independent: COLOUR.red,
  rule: COLOUR.purple,
  learned: COLOUR.orange,
  envelope: "#882255",
};
/** The user's own methods take these in the order in which a page first asks for them. */
const OWN_COLOURS = ["#332288", "#999933", "#44aa99", "#aa4499", "#663300"];
const ownMethods = [];

function controlColour(control) {
  if (Object.hasOwn(CONTROL_COLOURS, control)) return CONTROL_COLOURS[control];
  if (!ownMethods.includes(control)) ownMethods.push(control);
  return OWN_COLOURS[ownMethods.indexOf(control)] ?? COLOUR.grey;
}

const DASHES = ["solid", [6, 3], [2, 2]];

const byId = (id) => document.getElementById(id);
const distinct = (values) => [...new Set(values)];
const isNumber = (value) => Number.isFinite(value);
const least = (values) => values.filter(isNumber).reduce((a, b) => Math.min(a, b), Infinity);
const greatest = (values) => values.filter(isNumber).reduce((a, b) => Math.max(a, b), -Infinity);

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const note = (text) => element("p", { className: "note" }, text);
const swatch = (colour) => element("span", { className: "swatch", style: `background: ${colour}` });

const FIVE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 5 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

function formatNumber(value) {
  if (!isNumber(value)) return "-";
  return (Math.abs(value) >= 1e4 ? WHOLE : FIVE_DIGITS).format(value + 0);
}
