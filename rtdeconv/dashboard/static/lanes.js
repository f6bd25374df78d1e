// Which trace goes where, in which colour and at which scale. Nothing here draws.

import { colour } from "./figure.js";
import { extent } from "./util.js";

const distinct = (traces, key) => [...new Set(traces.map(key))];

/** A bare number does not say that it is a block. */
export const word = (trace, key) =>
  key === "block" && /^\d+$/.test(trace.block) ? `block ${trace.block}` : trace[key];

/** Give each trace a `name` made of what tells it from the others, a `colour` and its `meaning`. */
export function describe(traces, choices, layout) {
  const varies = (key) => distinct(traces, (trace) => trace[key]).length > 1;
  const earlier = traces.some((trace) => !trace.current);
  const keys = [earlier && "block", varies("label") && "label", varies("channel") && "channel"];
  const name = (trace, parts) => parts.filter(Boolean).map((key) => word(trace, key)).join(" · ");
  // Traces that share a lane must differ in colour.
  const coloured = [layout !== "stacked" && keys[0], "label", layout === "overlaid" && keys[2]];
  const groups = distinct(traces, (trace) => name(trace, coloured));
  for (const trace of traces) {
    trace.name = name(trace, keys) || name(trace, ["label", "channel"]);
    trace.meaning = name(trace, coloured);
    const byClass = !coloured[0] && !coloured[2]; // a class then keeps its colour when others are hidden
    trace.colour = colour(byClass ? choices.labels.indexOf(trace.label) : groups.indexOf(trace.meaning));
  }
}

/** Columns of lanes, each lane being the traces that share a baseline. */
export function arrange(traces, layout) {
  const key = { stacked: "id", channel: "channel", overlaid: "none" }[layout];
  const lanes = distinct(traces, (trace) => trace[key]).map((value) => {
    const members = traces.filter((trace) => trace[key] === value);
    return { traces: members, name: { stacked: members[0].name, channel: value }[layout] ?? "" };
  });
  const count = lanes.length <= 10 ? 1 : Math.min(4, Math.ceil(lanes.length / 8));
  const rows = Math.max(1, Math.ceil(lanes.length / count));
  const columns = Array.from({ length: count }, (_, n) => lanes.slice(n * rows, (n + 1) * rows));
  return { lanes, columns, rows };
}

/**
 * The µV range of one lane, shared by all. It fits the typical lane, so that one bad electrode
 * does not flatten the rest, and it stays put while the traces change only a little.
 */
export function fitScale(lanes, before) {
  const ranges = lanes
    .map((lane) => extent(lane.traces.flatMap((t) => [t.y, t.low, t.high, t.average])))
    .filter(([low, high]) => high > low)
    .sort((a, b) => a[1] - a[0] - (b[1] - b[0]));
  if (!ranges.length) return before ?? [-1, 1];
  const typical = ranges[Math.floor(ranges.length / 2)];
  const most = (ranges.length > 10 ? 1.1 : 3) * (typical[1] - typical[0]);
  const fitting = ranges.filter(([low, high]) => high - low <= most);
  const [low, high] = extent([[0], ...fitting]);
  const span = high - low;
  if (before && before[0] <= low && before[1] >= high && before[1] - before[0] < 1.4 * span) {
    return before;
  }
  return [low - 0.06 * span, high + 0.14 * span];
}
