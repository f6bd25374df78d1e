// The main plot: columns of lanes on a shared latency axis and one scale.

import { askWave, markWave, mayEdit } from "./editing.js";
import { EDITED, FONT, INK, OK, SOFT, WARNING, earColour, figure, logTicks, setTicks, table } from "./figure.js";
import { Handles, valueAt } from "./handles.js";
import { arrange, fitScale } from "./lanes.js";
import { detection } from "./panels.js";
import { $, element, extent, fixed, render, roundDown, setText, shorten } from "./util.js";

const TEXT = ["x", "y", "text", "text_color", "text_align", "text_baseline", "x_offset", "y_offset"];
const LEAST_LANE = 30; // pixels; with less room a waterfall scrolls
const BACKING = { background_fill_color: "white", background_fill_alpha: 0.7, border_radius: 3 }; // keeps a text legible on traces
const SIGNS = { present: "✓", absent: "✗", open: "?" }; // where a word would cover the trace
const WAVE_KEYS = { 1: "I", 2: "II", 3: "III", 4: "IV", 5: "V" };

const line = (xs, ys, line_color, line_width, line_alpha = 1) => ({ xs, ys, line_color, line_width, line_alpha });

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

/** The rows of one column's glyphs, gathered lane by lane. */
class Sketch {
  constructor(look) {
    Object.assign(this, { look, bands: [], under: [], over: [], marks: [], texts: [], handles: [] });
  }

  write(...values) {
    this.texts.push(Object.fromEntries(TEXT.map((key, n) => [key, values[n]])));
  }

  trace(trace, base, alone) {
    const { crowded, focus, waterfall, layers, scale } = this.look;
    const { x, colour } = trace;
    const chosen = trace.id === focus;
    const moved = (values) => values.map((value) => value + base);
    // A level that has only begun is all noise, and would bury its neighbours.
    const [low, high] = extent([trace.y]);
    if (waterfall && trace.decision === "open" && !chosen && high - low > 2 * (scale[1] - scale[0])) {
      return this.over.push(line(x, moved(trace.y), colour, 0.8, 0.25));
    }
    if (trace.faint && !chosen) return this.under.push(line(x, moved(trace.y), colour, 0.8, 0.3));
    if (trace.low) {
      const shapes = outlines(x, moved(trace.low), moved(trace.high));
      this.bands.push(...shapes.map((shape) => ({ ...shape, fill_color: colour })));
    }
    if (trace.average) this.under.push(line(x, moved(trace.average), "#9aa3b0", crowded ? 0.8 : 1.2));
    for (const half of [trace.first, trace.second].filter(Boolean)) {
      this.under.push(line(x, moved(half), colour, crowded ? 0.7 : 1, crowded ? 0.4 : 0.55));
    }
    const width = trace.grand ? 2.6 : trace.faint || (!chosen && (crowded || (waterfall && !alone))) ? 1.2 : 1.9;
    this.over.push(line(x, moved(trace.y), colour, width));
    if (layers.includes("peaks") && (waterfall || chosen || !crowded)) {
      this.peaks(trace, base, alone ? waterfall || !crowded : chosen);
    }
  }

  peaks(trace, base, named) {
    const inside = (ms) => ms >= this.look.range[0] && ms <= this.look.range[1];
    for (const ms of trace.replaced.map((latency) => latency * 1000).filter(inside)) {
      this.marks.push({ x: ms, y: base + valueAt(trace, ms), fill_color: "white", line_color: EDITED });
    }
    for (const peak of trace.peaks.filter((each) => inside(each.latency * 1000))) {
      const [at, y, trough] = [peak.latency * 1000, base + peak.y, /^(N|MMN)/.test(peak.name)];
      const colour = peak.edited ? EDITED : trace.colour;
      this.marks.push({ x: at, y, fill_color: colour, line_color: "white" });
      if (mayEdit(trace)) this.handles.push({ trace, base, peak });
      if (!named || (this.look.narrow && ["I", "III"].includes(peak.wave) && !peak.edited)) continue;
      this.write(at, y, peak.name + (peak.edited ? "*" : ""), colour, "center", trough ? "top" : "bottom", 0, trough ? 6 : -3);
    }
  }

  /** A waterfall's lane has its level on the left, and its decision on the right. */
  level(lane, base) {
    const { range, scale, focus, rows, narrow } = this.look;
    const top = base + scale[1];
    const chosen = lane.traces.find((trace) => trace.id === focus);
    if (chosen && rows > 1) {
      const [from, to] = range;
      this.bands.unshift({ xs: [from, to, to, from], ys: [top, top, base + scale[0], base + scale[0]], fill_color: "#c9b76a" });
    }
    this.write(range[0], top, shorten(lane.name, 40), INK, "left", "top", 3, 2);
    const trace = lane.traces.length === 1 ? lane.traces[0] : chosen;
    if (!trace || (trace.decision === null && !trace.empty)) return;
    const [, word, level] = detection(trace);
    const colour = trace.overruled ? EDITED : { ok: OK, absent: INK, warning: WARNING }[level] ?? SOFT;
    const said = narrow ? word.replace(/^\w+/, (long) => SIGNS[long] ?? long) : word;
    const text = !trace.playing ? said : word !== "open" ? `▶ ${said}` : narrow ? "▶" : "▶ playing";
    this.write(range[1], top, text, colour, "right", "top", -2, 2);
  }

  name(lane, base, margin) {
    const { range, scale, focus, rows, letters } = this.look;
    const empty = lane.traces.every((trace) => trace.empty);
    const all = (word) => lane.name && lane.traces.every((trace) => trace.decision === word);
    const star = lane.traces.some((trace) => trace.overruled) ? "*" : "";
    const name = shorten(lane.name, letters) + (all("present") ? " ✓" : all("absent") ? " (absent)" : "") + star;
    const chosen = rows > 1 && lane.traces.some((trace) => trace.id === focus) ? "▸ " : "";
    this.write(range[0], base + scale[1] + margin / 2, chosen + name, empty ? WARNING : INK, "left", "top", 5, 2);
    if (empty) this.write(range[1], base, "no estimate", WARNING, "right", "bottom", -4, -2);
  }
}

class Column {
  heading = element("button", { className: "heading" });
  host = element("div", { className: "plot" });
  node = element("div", { className: "column" }, this.heading, this.host);
  pointer = null;

  constructor(parent, log, onChange) {
    const zoom = new Bokeh.BoxZoomTool({ dimensions: "width" });
    const plot = figure({ x_axis_type: log ? "log" : "linear", x_axis_label: "Latency (ms)", tools: [zoom] });
    Object.assign(this, { plot, onChange, handles: new Handles((focus) => onChange({ focus })) });
    this.bands = table("xs", "ys", "fill_color");
    this.lines = table("xs", "ys", "line_color", "line_width", "line_alpha");
    this.marks = table("x", "y", "fill_color", "line_color");
    this.texts = table(...TEXT);
    plot.patches({ ...this.bands.glyph, fill_alpha: 0.17, line_color: null });
    plot.multi_line({ ...this.lines.glyph, line_join: "round" });
    plot.scatter({ ...this.marks.glyph, size: 6 });
    plot.text({ ...this.texts.glyph, text_font: { value: FONT }, text_font_size: "11px", text_font_style: "bold", ...BACKING });
    const on = (event, act) => plot.on_event(event, act);
    on("rangesupdate", (event) => onChange({ zoom: [event.x0, event.x1] }));
    on("doubletap", () => onChange({ zoom: null }));
    on("tap", (event) => {
      const trace = this.nearest(event.x, event.y);
      if (trace) onChange({ focus: trace.id });
    });
    on("mousemove", (event) => setText($("#cursor"), this.reading(event.x, event.y)));
    on("mouseleave", () => setText($("#cursor"), ""));
    this.host.onpointermove = (event) => (this.pointer = event);
    this.host.onpointerleave = () => (this.pointer = null);
    this.host.oncontextmenu = (event) => this.pointAt(event, (trace, ms) => {
      event.preventDefault();
      askWave(trace, "V", ms);
    });
    parent.append(this.node);
    this.shown = Bokeh.Plotting.show(plot, this.host);
    this.shown.then((view) => {
      const cover = () => this.handles.cover(view.frame.bbox);
      for (const size of ["inner_width", "inner_height"]) plot.properties[size].change.connect(cover);
      this.host.append(this.handles.node);
      cover();
    });
  }

  /** The lane at a height of the plot, and the µV that this height is in it. */
  locate(y) {
    const { lanes, scale, rows } = this.drawn;
    const height = scale[1] - scale[0];
    const row = Math.min(rows - 1, Math.max(0, Math.floor((scale[1] - y) / height)));
    const lane = lanes.find((each) => each.row === row);
    return lane && { lane, value: y + row * height };
  }

  nearest(ms, y) {
    const { lane, value } = this.locate(y) ?? {};
    const distance = (trace) => (trace.empty ? Infinity : Math.abs(valueAt(trace, ms) - value));
    return lane?.traces.reduce((best, trace) => (distance(trace) < distance(best) ? trace : best));
  }

  /** Call `act` with the trace and the latency under the pointer, if it can be edited. */
  pointAt(event, act) {
    const [ms, y] = this.handles.at(event);
    const trace = this.nearest(ms, y);
    if (!mayEdit(trace)) return;
    this.onChange({ focus: trace.id });
    act(trace, ms);
  }

  reading(x, y) {
    const found = Number.isFinite(x) && this.locate(y);
    return found ? `${fixed(x, 2)} ms, ${fixed(found.value, 3)} µV` : "";
  }

  head({ title, unit, channels, ear, sound }, finding, only, narrow) {
    const level = finding?.brief ? `${narrow ? "" : "Threshold "}${finding.brief}${finding.change ? "*" : ""} ${unit}` : unit;
    const subtitle = [level, channels].filter(Boolean).join(" · ");
    Object.assign(this.heading, {
      hidden: title === undefined,
      title: `${finding?.text ?? `${title}, ${subtitle}.`} ${only ? "Click to show all sounds." : "Click to show this sound alone."}`,
      onclick: () => this.onChange({ sound: only ? null : sound }),
    });
    this.heading.style.color = earColour(ear);
    render(this.heading, [title, subtitle], () => [element("b", {}, title ?? ""), element("small", {}, subtitle || "\u00a0")]);
  }

  draw(lanes, look) {
    const { rows, scale, range, log, crowded, narrow, last, waterfall } = look;
    this.drawn = { lanes, scale, rows };
    const sketch = new Sketch(look);
    const height = scale[1] - scale[0];
    const margin = rows > 1 ? height * Math.min(0.25, 0.04 * rows) : 0; // outer lanes may spill too
    for (const lane of lanes) {
      const base = -lane.row * height;
      sketch.under.push(line(range, [base, base], "#cdd3dc", 1));
      for (const trace of lane.traces.filter((t) => !t.empty)) sketch.trace(trace, base, lane.traces.length === 1);
      if (waterfall) sketch.level(lane, base);
      else sketch.name(lane, base, margin);
    }

    const bottom = scale[1] - rows * height - margin - (waterfall && rows > 1 ? height * Math.min(0.4, 0.04 * rows) : 0);
    if (rows > 1 && last) {
      const bar = roundDown(height * (crowded ? 0.8 : 0.4));
      const [x, y] = [range[1], bottom + 0.03 * height];
      sketch.over.push(line([x, x], [y, y + bar], INK, 5));
      sketch.write(x, y, `${bar} µV`, INK, "right", "bottom", -7, 0);
    }
    const { plot } = this;
    const heights = [bottom, scale[1] + margin];
    this.node.style.minHeight = waterfall ? `${rows * LEAST_LANE + 70}px` : "";
    plot.min_border_right = waterfall ? 10 : 24;
    plot.yaxes[0].setv({ visible: rows === 1, axis_label: "Amplitude (µV)" });
    plot.ygrids[0].visible = rows === 1;
    plot.x_range.setv({ start: range[0], end: range[1] });
    plot.y_range.setv({ start: heights[0], end: heights[1] });
    if (log) setTicks(plot, "x", logTicks(...range, (crowded || narrow) && range[1] > 50 * range[0]));
    else plot.xaxes[0].ticker.desired_num_ticks = narrow ? 2 : crowded && !waterfall ? 4 : 10;
    this.bands.fill(sketch.bands);
    this.lines.fill([...sketch.under, ...sketch.over]);
    this.marks.fill(sketch.marks);
    this.texts.fill(sketch.texts);
    this.handles.draw(sketch.handles, { range, heights, log }, look.focus);
  }

  async remove() {
    this.node.remove();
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

  /** Mark the wave that a number key stands for, where the pointer is. */
  markByKey(key) {
    const column = this.columns.find((each) => each.pointer);
    if (WAVE_KEYS[key]) column?.pointAt(column.pointer, (trace, ms) => markWave(trace, WAVE_KEYS[key], ms));
  }

  draw(shown, { focus, autoScale, sound }) {
    const { traces, range, log, layers } = shown;
    const { columns, rows } = arrange(shown);
    const waterfall = shown.layout === "waterfall";
    for (const column of this.columns.splice(log === this.log ? columns.length : 0)) column.remove();
    while (this.columns.length < columns.length) this.columns.push(new Column($("#columns"), log, this.onChange));
    this.log = log;
    if (autoScale || !this.scale) this.scale = fitScale(columns.flatMap((column) => column.lanes), this.scale, waterfall);
    const narrow = $("#columns").clientWidth < 220 * columns.length;
    const crowded = waterfall ? narrow || rows > 8 : traces.length > 10;
    $("#signs").hidden = !(waterfall && narrow);
    const letters = Math.floor($("#columns").clientWidth / columns.length / 8); // of a lane's name
    const look = { rows, scale: this.scale, range, log, layers, focus, waterfall, narrow, crowded, letters };
    columns.forEach((column, n) => {
      const own = shown.findings.filter((each) => each.ear === (column.ear ?? "") && [column.series, column.series && column.sound].includes(each.sound));
      this.columns[n].head(column, shown.about.length === 1 ? own[0] : null, sound, narrow);
      this.columns[n].draw(column.lanes, { ...look, last: n === columns.length - 1 });
    });
  }
}
