// The look that all plots share.

export const INK = "#17212f";
export const SOFT = "#5b6777";
export const WARNING = "#a86400";
export const FONT = "system-ui, Segoe UI, Helvetica, Arial, sans-serif";

// Blue and vermilion first, then others that stay apart for colour-blind eyes as far as ten can.
const COLOURS = [
  "#1660c4", "#d1490b", "#00866b", "#9c3fb5", "#b08300",
  "#1b9bd1", "#c72d6b", "#5f7d12", "#7a4b2a", "#3b4656",
];
export const colour = (index) => COLOURS[index % COLOURS.length];

export const OK = "#13794a";
export const EDITED = "#b45f00";
const OTHERS = [...[2, 3, 4, 9, 7, 5, 8, 6].map(colour), "#f07f1a", "#8b8fe0", "#3cc9a7", "#9aa3b0"];
const EARS = { right: "#c8202a", left: "#1660c4" };
export const earColour = (ear) => EARS[ear] ?? "#2f3a4a";
/** For traces that lie over each other in a waterfall, where red and blue mean the ears. */
export const otherColour = (index) => OTHERS[index % OTHERS.length];

export const field = (name) => ({ field: name });

/** A data source with these columns. `fill` replaces its rows. */
export function table(...columns) {
  const data = (rows) => Object.fromEntries(columns.map((c) => [c, rows.map((row) => row[c])]));
  const source = new Bokeh.ColumnDataSource({ data: data([]) });
  const fields = Object.fromEntries(columns.map((name) => [name, field(name)]));
  return { glyph: { ...fields, source }, fill: (rows) => (source.data = data(rows)) };
}

export function figure(options) {
  const plot = Bokeh.Plotting.figure({
    x_range: new Bokeh.Range1d({ start: 1, end: 10 }),
    y_range: new Bokeh.Range1d({ start: 1, end: 10 }),
    tools: [],
    js_event_callbacks: {}, // its own, so that no two plots can share a default
    toolbar_location: null,
    sizing_mode: "stretch_both",
    outline_line_color: null,
    min_border: 6,
    min_border_right: 14,
    lod_threshold: null,
    ...options,
  });
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.setv({
      axis_line_color: "#b9c1cc",
      major_tick_line_color: "#b9c1cc",
      minor_tick_line_color: null,
      major_tick_in: 0,
      major_tick_out: 4,
      major_label_text_color: SOFT,
      major_label_text_font: FONT,
      major_label_text_font_size: "11px",
      axis_label_text_color: SOFT,
      axis_label_text_font: FONT,
      axis_label_text_font_size: "11px",
      axis_label_text_font_style: "normal",
      axis_label_standoff: 2,
      formatter: new Bokeh.NumeralTickFormatter({ format: "0.[0000]" }),
    });
  }
  for (const grid of [...plot.xgrids, ...plot.ygrids]) grid.grid_line_color = "#edf0f4";
  return plot;
}

/** Ticks at 1, 2, 5, 10... between two positive values, or only at decades if `sparse`. */
export function logTicks(low, high, sparse) {
  const ticks = [];
  const steps = sparse ? [1] : high / low < 6 ? [1, 1.5, 2, 3, 4, 5, 7] : [1, 2, 5];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high) + 1e-6; power++) {
    ticks.push(...steps.map((step) => step * 10 ** power));
  }
  return ticks;
}

export function setTicks(plot, dimension, ticks) {
  const ticker = new Bokeh.FixedTicker({ ticks });
  const axis = plot[`${dimension}axes`][0];
  if (String(axis.ticker.ticks) === String(ticks)) return;
  axis.ticker = ticker;
  plot[`${dimension}grids`][0].ticker = ticker;
}
