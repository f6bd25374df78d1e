// The main plot: up to four columns of lanes on a shared latency axis.

import { FONT, INK, SOFT, WARNING, figure, logTicks, setTicks, table } from "./figure.js";
import { arrange, fitScale } from "./lanes.js";
import { $, element, fixed, roundDown, setText, shorten } from "./util.js";

const TEXT = ["x", "y", "text", "text_color", "text_align", "text_baseline", "x_offset", "y_offset"];

/** Closed outlines of a band, one for each stretch that has no NaN. */
function outlines(x, low, high) {
  const shapes = [];
  for (let start = 0, end = 0; start < x.length; start = ++end) {
    while (end < x.length && Number.isFinite(low[end] + high[end])) end++;
    const part = (values) => Array.from(values.subarray(start, end));
    if (end - start < 2) continue;
    shapes.push({ xs: [...part(x), ...part(x).reverse()], ys: [...part(low), ...part(high).reverse()] });
  }
  return shapes;
}

class Column {
  constructor(host, log, onChange) {
    const zoom = new Bokeh.BoxZoomTool({ dimensions: "width" });
    const plot = figure({ x_axis_type: log ? "log" : "linear", x_axis_label: "Latency (ms)", tools: [zoom], min_border_right: 24 });
    this.plot = plot;
    this.bands = table("xs", "ys", "fill_color");
    this.lines = table("xs", "ys", "line_color", "line_width", "line_alpha");
    this.marks = table("x", "y", "fill_color");
    this.texts = table(...TEXT);
    plot.patches({ ...this.bands.glyph, fill_alpha: 0.17, line_color: null });
    plot.multi_line({ ...this.lines.glyph, line_join: "round" });
    plot.scatter({ ...this.marks.glyph, size: 6, line_color: "white" });
    plot.text({ ...this.texts.glyph, text_font: { value: FONT }, text_font_size: "11px", text_font_style: "bold" });
    const on = (event, act) => plot.on_event(event, act);
    on("rangesupdate", (event) => onChange({ zoom: [event.x0, event.x1] }));
    on("doubletap", () => onChange({ zoom: null }));
    on("tap", (event) => {
      const lane = this.locate(event.y)?.lane;
      if (lane?.traces.length === 1) onChange({ focus: lane.traces[0].id });
    });
    on("mousemove", (event) => setText($("#cursor"), this.reading(event.x, event.y)));
    on("mouseleave", () => setText($("#cursor"), ""));
    this.shown = Bokeh.Plotting.show(plot, host);
  }

  /** The lane at a height of the plot, and the µV that this height is in it. */
  locate(y) {
    const { lanes, scale } = this.drawn;
    const height = scale[1] - scale[0];
    const row = Math.max(0, Math.floor((scale[1] - y) / height));
    return lanes[row] && { lane: lanes[row], value: y + row * height };
  }

  reading(x, y) {
    const found = Number.isFinite(x) && this.locate(y);
    return found ? `${fixed(x, 2)} ms, ${fixed(found.value, 3)} µV` : "";
  }

  draw(lanes, { rows, scale, range, log, layers, focus, crowded, last }) {
    this.drawn = { lanes, scale };
    const [bands, under, over, marks, texts] = [[], [], [], [], []];
    const height = scale[1] - scale[0];
    const margin = rows > 1 ? height * Math.min(0.25, 0.04 * rows) : 0; // outer lanes may spill too
    const line = (xs, ys, line_color, line_width, line_alpha = 1) => ({ xs, ys, line_color, line_width, line_alpha });
    const write = (...values) => texts.push(Object.fromEntries(TEXT.map((key, n) => [key, values[n]])));

    lanes.forEach((lane, row) => {
      const base = -row * height;
      const moved = (values) => values.map((value) => value + base);
      under.push(line(range, [base, base], "#cdd3dc", 1));
      for (const trace of lane.traces.filter((t) => !t.empty)) {
        const { x, colour } = trace;
        if (trace.low) {
          const shapes = outlines(x, moved(trace.low), moved(trace.high));
          bands.push(...shapes.map((shape) => ({ ...shape, fill_color: colour })));
        }
        if (trace.average) under.push(line(x, moved(trace.average), "#9aa3b0", crowded ? 0.8 : 1.2));
        for (const half of [trace.first, trace.second].filter(Boolean)) {
          under.push(line(x, moved(half), colour, 0.8, 0.6));
        }
        over.push(line(x, moved(trace.y), colour, crowded && trace.id !== focus ? 1.1 : 1.8));
        if (!layers.includes("peaks") || (crowded && trace.id !== focus)) continue;
        for (const peak of trace.peaks) {
          const [at, y, trough] = [peak.latency * 1000, base + peak.y, peak.name.startsWith("N")];
          if (at < range[0] || at > range[1]) continue;
          marks.push({ x: at, y, fill_color: colour });
          if (!crowded) write(at, y, peak.name, colour, "center", trough ? "top" : "bottom", 0, trough ? 6 : -5);
        }
      }
      const empty = lane.traces.every((trace) => trace.empty);
      const all = (test) => lane.name && lane.traces.every(test);
      const found = all((t) => t.detected) ? " ✓" : all((t) => t.decision === "absent") ? " (absent)" : "";
      const name = shorten(lane.name, crowded ? 28 : 60) + found;
      const chosen = rows > 1 && lane.traces.some((trace) => trace.id === focus) ? "▸ " : "";
      write(range[0], base + scale[1] + margin / 2, chosen + name, empty ? WARNING : INK, "left", "top", 5, 2);
      if (empty) write(range[1], base, "no estimate", WARNING, "right", "bottom", -4, -2);
    });

    const bottom = scale[1] - rows * height - margin;
    if (rows > 1 && last) {
      const bar = roundDown(height * (crowded ? 0.8 : 0.4));
      const [x, y] = [range[1], bottom + 0.03 * height];
      over.push(line([x, x], [y, y + bar], INK, 5));
      write(x, y, `${bar} µV`, SOFT, "right", "bottom", -7, 0);
    }
    const { plot } = this;
    plot.yaxes[0].setv({ visible: rows === 1, axis_label: "Amplitude (µV)" });
    plot.ygrids[0].visible = rows === 1;
    plot.x_range.setv({ start: range[0], end: range[1] });
    plot.y_range.setv({ start: bottom, end: scale[1] + margin });
    if (log) setTicks(plot, "x", logTicks(...range, crowded && range[1] > 50 * range[0]));
    else plot.xaxes[0].ticker.desired_num_ticks = crowded ? 4 : 10;
    this.bands.fill(bands);
    this.lines.fill([...under, ...over]);
    this.marks.fill(marks);
    this.texts.fill(texts);
  }

  async remove() {
    (await this.shown).remove();
    this.plot.document?.clear();
    Bokeh.documents.splice(0, Infinity, ...Bokeh.documents.filter((d) => d.roots().length));
  }
}

export class Responses {
  columns = [];
  scale = null; // the µV range of one lane

  constructor(onChange) {
    this.onChange = onChange;
  }

  draw({ traces, range, log }, { layout, layers, focus, autoScale }) {
    const { lanes, columns, rows } = arrange(traces, layout);
    if (columns.length !== this.columns.length || log !== this.log) {
      for (const column of this.columns) column.remove();
      const hosts = columns.map(() => element("div"));
      $("#columns").replaceChildren(...hosts);
      this.columns = hosts.map((host) => new Column(host, log, this.onChange));
      this.log = log;
    }
    if (autoScale || !this.scale) this.scale = fitScale(lanes, this.scale);
    const shared = { rows, scale: this.scale, range, log, layers, focus, crowded: traces.length > 10 };
    columns.forEach((part, n) => this.columns[n].draw(part, { ...shared, last: n === columns.length - 1 }));
  }
}
