// The symbols of the one-line diagram, after IEC 60617. A feeder's starts at its wire's end and points down.

import { svg } from "./dom.js";

const path = (d, kind) => svg("path", { d, class: kind });
const circle = (cx, cy, r, kind) => svg("circle", { cx, cy, r, class: kind });
const blade = (closed) => [
  path("M-4-8H4V8H-4Z", "mask"),
  path(closed ? "M0-8V8M-5-7H5" : "M0 8L-8-5M-5-8H5"),
  circle(0, 8, 1.2, "solid"),
];
const earth = (y) => path(`M-9 ${y}H9M-6 ${y + 3.5}H6M-2.5 ${y + 7}H2.5`);
const coil = (y) => path(`M0 ${y}${"a3.5 3 0 0 1 0 6".repeat(3)}`);

// These lie across a wire, centred on it.
export const IN_SERIES = {
  breaker: (closed) => path("M-6.5-6.5H6.5V6.5H-6.5Z", closed ? "solid" : "hollow"),
  disconnector: blade,
  earthing_switch: blade,
  load_switch: (closed) => [blade(closed), circle(0, -4.5, 2.6, "hollow")],
  fuse: (closed) => [path("M-4-9H4V9H-4Z", "hollow"), closed && path("M0-9V9")],
  series_capacitor: () => [path("M-3-3H3V3H-3Z", "mask"), path("M-9-3H9M-9 3H9")],
  series_reactor: () => [path("M-3-9H3V9H-3Z", "mask"), coil(-9)],
  line: () => path("M-4-11H4V11H-4Z", "hollow"),
};

export const AT_END = {
  line: () => path("M0 0V14M-6 6L0 14L6 6"),
  load: () => [path("M0 0V6"), path("M-7 6H7L0 20Z", "solid")],
  generator: () => [circle(0, 12, 12), path("M-7 12q3.5-8 7 0t7 0")],
  motor: (side) => [
    circle(0, 12, 12),
    svg("text", { class: "letter", y: 4, transform: `translate(0 12) scale(1 ${side})` }, "M"),
  ],
  grid: () => path("M-11 0H11V22H-11ZM-11 11L0 0L11 11L0 22ZM-11 0L11 22M11 0L-11 22"),
  converter: () => path("M-11 0H11V22H-11ZM-11 22L11 0M-8 7q2-4 4 0t4 0M2 15H8M2 18H8"),
  compensator: () => [path("M-11 0H11V22H-11ZM-7 6H7L0 16ZM-7 16H7")],
  capacitor: () => [path("M0 0V3M-9 3H9M-9 8H9M0 8V16"), earth(16)],
  reactor: () => [coil(0), earth(18)],
  earth: () => [path("M0 0V8"), earth(8)],
  earthing_switch: (_, closed) => [svg("g", { transform: "translate(0 8)" }, blade(closed)), earth(18)],
  transformer: () => [circle(0, 8, 8), circle(0, 18, 8)],
  series_capacitor: () => path("M0 0V4M-9 4H9M-9 9H9M0 9V22M-5 16L0 22L5 16"),
  series_reactor: () => [coil(0), path("M0 18V24")],
  other: () => path("M-9 0H9V18H-9Z"),
};

/** One circle for each winding, in that winding's colour. A third lies to the left (`side` -1) or the right. */
export function transformerSymbol(colours, hasTaps, side) {
  const centres = [
    [0, -7.5],
    [0, 7.5],
    [15 * side, 0],
  ].slice(0, colours.length);
  return [
    centres.map(([x, y]) => circle(x, y, 12, "mask")),
    centres.map(([x, y], end) => svg("g", { color: colours[end] }, circle(x, y, 12))),
    hasTaps && path("M-17 3L16-19M10-19.5L16-19L13.5-13.5"),
  ];
}
