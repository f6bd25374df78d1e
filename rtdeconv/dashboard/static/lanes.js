// Which trace goes where, in which colour and at which scale. Nothing here draws.

import { INK, colour, earColour, otherColour } from "./figure.js";
import { distinct, extent } from "./util.js";

/** A bare number does not say that it is a block. */
export const word = (trace, key) =>
  key === "block" && /^\d+$/.test(trace.block) ? `block ${trace.block}` : trace[key];

/** Give each trace a `name` made of what tells it from the others, a `colour` and its `meaning`. */
export function describe({ traces, choices, layout }) {
  const varies = (key) => distinct(traces, (trace) => trace[key]).length > 1;
  const [subject, label, channel] = ["subject", "label", "channel"].map((key) => varies(key) && key);
  const block = traces.some((trace) => trace.among_blocks) && "block";
  const name = (trace, parts) => parts.filter(Boolean).map((key) => word(trace, key)).join(" · ");
  // Traces that share a lane must differ in colour.
  const averaged = traces.some((trace) => trace.grand);
  const coloured = [!averaged && subject, layout !== "stacked" && block, "label", layout === "overlaid" && channel];
  const groups = distinct(traces, (trace) => name(trace, coloured));
  const made = distinct(traces.filter((trace) => !choices.labels.includes(trace.label)), (trace) => trace.label);
  const byClass = coloured.filter(Boolean).length === 1; // a class then keeps its colour when others are hidden
  for (const trace of traces) {
    trace.name = name(trace, [subject, block, label, channel]) || name(trace, ["label", "channel"]);
    const sided = ["left", "right"].includes(trace.ear);
    trace.faint = averaged && !trace.grand;
    if (layout === "waterfall" && subject && !averaged) {
      [trace.meaning, trace.colour] = [trace.subject, otherColour(choices.subjects.indexOf(trace.subject))];
    } else if (layout === "waterfall" || (layout === "stacked" && sided)) {
      trace.meaning = sided ? `${trace.ear} ear` : trace.ear ? "both ears" : trace.derived ? "combined" : "ear not stated";
      trace.colour = earColour(trace.ear);
    } else {
      trace.meaning = name(trace, coloured);
      const index = byClass ? choices.labels.indexOf(trace.label) : -1;
      trace.colour = colour(index < 0 ? choices.labels.length * byClass + groups.indexOf(trace.meaning) : index);
      if (index < 0 && byClass && made.length === 1) trace.colour = INK;
    }
  }
}

/** Columns of lanes, each lane being the traces that share a baseline. */
export function arrange({ traces, layout, waterfall }) {
  if (waterfall?.columns.length) {
    const byId = new Map(traces.map((trace) => [trace.id, trace]));
    const filled = (lane) => ({ ...lane, traces: lane.ids.map((id) => byId.get(id)) });
    const columns = waterfall.columns.map((column) => ({ ...column, lanes: column.lanes.map(filled) }));
    return { columns, rows: waterfall.rows };
  }
  const key = { stacked: "id", channel: "channel" }[layout];
  const lanes = distinct(traces, (trace) => trace[key]).map((value) => {
    const members = traces.filter((trace) => trace[key] === value);
    return { traces: members, name: { stacked: members[0].name, channel: value }[layout] ?? "" };
  });
  const count = lanes.length <= 10 ? 1 : Math.min(4, Math.ceil(lanes.length / 8));
  const rows = Math.max(1, Math.ceil(lanes.length / count));
  const part = (n) => lanes.slice(n * rows, (n + 1) * rows).map((lane, row) => ({ ...lane, row }));
  return { columns: Array.from({ length: count }, (_, n) => ({ lanes: part(n) })), rows };
}

/**
 * The µV range of one lane, shared by all. It fits the typical lane, so that one bad electrode
 * does not flatten the rest, and it stays put while the traces change only a little. A waterfall
 * goes by its responses, so that a level that has only begun does not flatten them with its noise.
 */
export function fitScale(all, before, waterfall) {
  const heard = all.filter((lane) => waterfall && lane.traces.some((t) => t.decision === "present" || (t.derived && !t.grand)));
  const lanes = heard.length ? heard : all;
  const ranges = lanes
    .map((lane) => extent(lane.traces.flatMap((t) => [t.y, t.low, t.high, t.average])))
    .filter(([low, high]) => high > low)
    .sort((a, b) => a[1] - a[0] - (b[1] - b[0]));
  if (!ranges.length) return before ?? [-1, 1];
  const typical = ranges[Math.floor(ranges.length / 2)];
  const most = (ranges.length <= 10 ? 3 : heard.length ? 1.5 : 1.1) * (typical[1] - typical[0]);
  const fitting = ranges.filter(([low, high]) => high - low <= most);
  const [low, high] = extent([[0], ...fitting]);
  const span = high - low;
  if (before && before[0] <= low && before[1] >= high && before[1] - before[0] < 1.4 * span) {
    return before;
  }
  return [low - 0.06 * span, high + 0.14 * span];
}
