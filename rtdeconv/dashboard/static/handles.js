// Buttons over a plot's marks, by which the mouse and the keyboard move them.

import { askWave, markWave, movable, reading } from "./editing.js";
import { element } from "./util.js";

/** A trace's value at a latency in ms. */
export function valueAt({ x, y }, ms) {
  const next = Math.max(1, x.findIndex((time) => time >= ms));
  const share = (ms - x[next - 1]) / (x[next] - x[next - 1] || 1);
  return y[next - 1] + share * (y[next] - y[next - 1]);
}

export class Handles {
  node = element("div", { className: "handles" });
  buttons = new Map(); // they outlive a redraw, and so do a drag and the keyboard's focus

  constructor(onFocus) {
    this.onFocus = onFocus;
  }

  /** Lie over the plot's frame, whose box is in pixels. */
  cover({ left, top, width, height }) {
    Object.assign(this.node.style, { left: `${left}px`, top: `${top}px`, width: `${width}px`, height: `${height}px` });
  }

  /** The latency and the height in the plot that are under the pointer. */
  at({ clientX, clientY }) {
    const box = this.node.getBoundingClientRect();
    const { range, heights, log } = this.axes;
    const share = Math.min(1, Math.max(0, (clientX - box.left) / box.width));
    const ms = log ? range[0] * (range[1] / range[0]) ** share : range[0] + share * (range[1] - range[0]);
    return [ms, heights[1] - ((clientY - box.top) / box.height) * (heights[1] - heights[0])];
  }

  place(button, ms) {
    const { range, heights, log } = this.axes;
    const { trace, base, peak } = button.mark;
    const [at, from, to] = [ms, ...range].map((value) => (log ? Math.log(value) : value));
    button.style.left = `${(100 * (at - from)) / (to - from)}%`;
    button.style.top = `${(100 * (heights[1] - base - valueAt(trace, ms))) / (heights[1] - heights[0])}%`;
    button.dataset.reading = reading(peak.wave, ms);
    button.ariaLabel = button.title = `${trace.name}: wave ${button.dataset.reading}`;
    button.title += ". Drag it, or use the arrow keys and Delete.";
  }

  make() {
    const button = element("button", { className: "handle" });
    const start = () => button.mark.peak.latency * 1000;
    const mark = (ms) => markWave(button.mark.trace, button.mark.peak.wave, ms);
    const open = () => askWave(button.mark.trace, button.mark.peak.wave, start());
    movable(button, {
      start,
      at: (event) => this.at(event)[0],
      step: (ms, { key, shiftKey }) => {
        const size = (ms < 20 ? 0.05 : ms < 60 ? 0.25 : 1) * (shiftKey ? 5 : 1);
        const [from, to] = this.axes.range;
        return Math.min(to, Math.max(from, ms + size * { ArrowLeft: -1, ArrowRight: 1 }[key]));
      },
      show: (ms) => this.place(button, ms),
      keep: mark,
    });
    button.onkeydown = (event) => {
      if (["Delete", "Backspace"].includes(event.key)) mark(null);
      else if (event.key === "Enter") open();
      else return;
      event.preventDefault();
    };
    button.ondblclick = open;
    button.onfocus = () => this.onFocus(button.mark.trace.id);
    return this.node.appendChild(button);
  }

  /** Each mark is a `peak` of a `trace` whose zero is at the height `base`. */
  draw(marks, axes, focus) {
    this.axes = axes;
    const before = this.buttons;
    this.buttons = new Map();
    for (const mark of marks) {
      const key = mark.trace.id + mark.peak.wave;
      const button = Object.assign(before.get(key) ?? this.make(), { mark, tabIndex: mark.trace.id === focus ? 0 : -1 });
      button.style.zIndex = Number(mark.trace.id === focus);
      this.buttons.set(key, button);
      before.delete(key);
      if (!button.classList.contains("held")) this.place(button, mark.peak.latency * 1000);
    }
    for (const button of before.values()) button.remove();
  }
}
