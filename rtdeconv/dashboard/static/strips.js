// The two small plots: residual noise over time, and the last seconds of EEG.

import { colour, figure, logTicks, setTicks, table } from "./figure.js";
import { $, extent, fixed, floats, microvolts, setText } from "./util.js";

class Strip {
  constructor(id, options) {
    this.caption = $(`#${id} small`);
    this.plot = figure({ min_border_left: 44, ...options });
    this.lines = table("xs", "ys", "line_color", "line_width", "line_alpha");
    this.limits = table("xs", "ys");
    this.plot.multi_line({ ...this.limits.glyph, line_color: "#bd2020", line_dash: "dashed" });
    this.plot.multi_line({ ...this.lines.glyph, line_join: "round" });
    this.plot.xaxes[0].formatter = new Bokeh.PrintfTickFormatter({ format: "%f s" });
    this.plot.yaxes[0].ticker.desired_num_ticks = 3;
    Bokeh.Plotting.show(this.plot, $(`#${id} .plot`));
  }

  show(caption, lines, limits, x, y) {
    setText(this.caption, caption);
    this.plot.x_range.setv({ start: x[0], end: x[1] });
    this.plot.y_range.setv({ start: y[0], end: y[1] });
    this.lines.fill(lines);
    this.limits.fill(limits.map((limit) => ({ xs: x, ys: [limit, limit] })));
  }
}

export class NoiseStrip extends Strip {
  constructor() {
    super("noise", { y_axis_type: "log" });
    this.plot.xaxes[0].ticker.desired_num_ticks = 3;
  }

  draw(history, traces, focus, target) {
    const xs = floats(history.x);
    const lines = traces
      .filter((trace) => history.y[trace.id])
      .map((trace) => ({
        xs,
        ys: floats(history.y[trace.id]),
        line_color: trace.colour,
        line_width: trace.id === focus ? 2 : 1,
        line_alpha: trace.id === focus ? 1 : 0.3,
      }));
    const limits = target ? [target] : [];
    let [low, high] = extent([limits, ...lines.map((line) => line.ys)]);
    [low, high] = low > 0 && low <= high ? [Math.min(low / 1.3, high / 2), high * 1.3] : [0.01, 1];
    const ticks = logTicks(low, high, high / low > 30).filter((tick) => tick >= low && tick <= high);
    setTicks(this.plot, "y", ticks.filter((_, n) => n % Math.ceil(ticks.length / 3) === 0));
    const caption = target ? `µV RMS, target ${microvolts(target)}` : "µV RMS";
    this.show(caption, lines, limits, [0, Math.max(10, xs.at(-1) ?? 0)], [low, high]);
  }
}

export class EegStrip extends Strip {
  constructor() {
    super("eeg", {});
  }

  draw(eeg) {
    if (!eeg) return this.show("none yet", [], [], [-4, 0], [-10, 10]);
    const [xs, ys] = [floats(eeg.x), floats(eeg.y)];
    const [low, high] = extent([ys]);
    const most = Math.max(-low, high, 0) * 1.1 || 1;
    const line = { xs, ys, line_color: colour(9), line_width: 0.8, line_alpha: 1 };
    const offset = Math.abs(eeg.offset) >= 100 ? ` · offset of ${fixed(eeg.offset / 1000, 1)} mV removed` : "";
    const flat = high > low ? "" : high === low ? " · flat" : " · no valid samples";
    this.show(`${eeg.channel}, µV${offset}${flat}`, [line], [], [Math.min(xs[0], -1), 0], [-most, most]);
  }
}
