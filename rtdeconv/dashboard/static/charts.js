// The two summaries that audiologists read: the audiogram, and latency against level.

import { askThreshold, mayEdit, movable, setThreshold, thresholdRow } from "./editing.js";
import { EDITED, WARNING, earColour } from "./figure.js";
import { $, distinct, element, extent, fixed, render, roundDown, setText, signed, svg, unitText } from "./util.js";

const [WIDTH, HEIGHT] = [328, 205];
const FRAME = { left: 44, right: WIDTH - 8, top: 8, bottom: HEIGHT - 32 };
const STEP = 5; // dB, by which a threshold is moved
const EAR_SHIFT = { right: -6, left: 6 }; // so that equal thresholds do not hide each other
const SHAPES = { right: "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0", left: "M-5-5L5 5M5-5L-5 5", both: "M-4.5-4.5h9v9h-9z" };

const scaled = ([from, to], start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);
const path = (d, stroke, rest) => svg("path", { d, stroke, fill: "none", ...rest });
const through = (points) => points.map((point, n) => `${n ? "L" : "M"}${point.join(" ")}`).join("");
const text = (x, y, words, anchor = "middle", rest = {}) => svg("text", { x, y, "text-anchor": anchor, ...rest }, words);

function multiples([from, to], step) {
  const first = Math.ceil(from / step - 1e-9);
  return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, n) => (first + n) * step);
}

/** Grid lines and their labels. A tick is a position and its text. */
function axes(xTicks, yTicks, xTitle, yTitle) {
  const { left, right, top, bottom } = FRAME;
  return [
    ...xTicks.flatMap(([x, words]) => [svg("path", { class: "grid", d: `M${x} ${top}V${bottom}` }), text(x, bottom + 14, words)]),
    ...yTicks.flatMap(([y, words]) => [svg("path", { class: "grid", d: `M${left} ${y}H${right}` }), text(left - 5, y + 4, words, "end")]),
    path(`M${left} ${top}H${right}V${bottom}H${left}z`, "#b9c1cc"),
    text((left + right) / 2, HEIGHT - 4, xTitle),
    text(0, 0, yTitle, "middle", { transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)` }),
  ];
}

/** Tones stand by octave, and any other sounds after them. */
function soundAxis(findings) {
  const tones = distinct(findings.filter((each) => each.frequency), (each) => each.frequency).sort((a, b) => a - b);
  const octave = (hertz) => Math.log2(hertz / tones[0]);
  const others = distinct(findings.filter((each) => !each.frequency), (each) => each.sound);
  const first = tones.length ? octave(tones.at(-1)) + 1 : 0;
  const x = scaled([-0.5, first + others.length - 0.5], FRAME.left, FRAME.right);
  const place = ({ frequency, sound }) => x(frequency ? octave(frequency) : first + others.indexOf(sound));
  const named = tones.map((hertz) => [x(octave(hertz)), hertz < 1000 ? signed(hertz) : `${signed(hertz / 1000)}k`]);
  const ticks = [...named, ...others.map((sound) => [place({ sound }), sound.slice(0, 12)])];
  return { place, ticks, title: tones.length ? "Frequency (Hz)" : "Sound" };
}

/** A finding's symbol, with an arrow where the threshold lies beyond the levels tried. */
function symbol(finding, x, y, level, colour) {
  const node = svg("g", { class: "symbol", stroke: colour }, svg("circle", { class: "grip", r: 8 }), svg("title", {}, finding.text));
  const side = finding.ear === "right" ? -1 : 1;
  const arrow = (down) => svg("path", { d: "M4 4L12 12M12 6V12H6", transform: `scale(${side} ${down})`, "stroke-width": 1.5 });
  const note = (words, fill) => text(side * 11, 4, words, "middle", { stroke: "none", style: `fill: ${fill}; font-weight: 700; font-size: 13px` });
  const open = ["searching", "inconclusive", "struck out"].includes(finding.status);
  node.append(svg("path", { d: SHAPES[finding.ear] ?? SHAPES.both, opacity: open ? 0.3 : 1 }));
  if (finding.status === "no response at the limit") node.append(arrow(1));
  if (finding.status === "response at the lowest level") node.append(arrow(-1));
  if (finding.status === "struck out") node.append(svg("path", { d: "M-9 0H9", stroke: EDITED }));
  const signs = (finding.status === "inconclusive" ? "?" : finding.warning ? "!" : "") + (finding.change ? "*" : "");
  if (signs) node.append(note(signs, finding.change ? EDITED : WARNING));
  const show = (value) => node.setAttribute("transform", `translate(${x} ${y(value)})`);
  show(finding.level);
  Object.assign(node.dataset, { key: finding.key, status: finding.status });
  node.ariaLabel = finding.text;
  if (!mayEdit(finding)) return node;
  Object.assign(node, { tabIndex: 0, role: "button" });
  movable(node, {
    start: () => finding.level,
    at: ({ clientY }) => level(new DOMPoint(0, clientY).matrixTransform($("#audiogram").getScreenCTM().inverse()).y),
    step: (value, { key }) => level(y(value + STEP * { ArrowUp: -1, ArrowDown: 1 }[key])),
    show,
    keep: (value) => setThreshold(finding, value),
    click: () => askThreshold(finding),
  });
  node.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    askThreshold(finding);
  };
  return node;
}

function audiogram(findings, colours) {
  const { unit } = findings[0];
  const hearing = /HL$/.test(unit);
  const levels = findings.flatMap((each) => [each.level, each.lower, each.upper, each.replaced]);
  let [low, high] = extent([levels, hearing ? [0, 80] : []]);
  if (low > high) [low, high] = [-90, -40];
  const range = [10 * Math.floor(low / 10) - 10, Math.max(10 * Math.ceil(high / 10) + 10, 10 * Math.floor(low / 10) + 50)];
  const y = scaled(range, FRAME.top, FRAME.bottom);
  const level = (at) => {
    const value = scaled([FRAME.top, FRAME.bottom], ...range)(at);
    return Math.min(range[1], Math.max(range[0], STEP * Math.round(value / STEP)));
  };
  const { place, ticks, title } = soundAxis(findings);
  const x = (finding) => place(finding) + (EAR_SHIFT[finding.ear] ?? 0);
  const colour = (finding) => colours[finding.subject] ?? earColour(finding.ear);
  const yTicks = multiples(range, range[1] - range[0] > 120 ? 20 : 10).map((value) => [y(value), signed(value)]);
  const nodes = axes(ticks, yTicks, title, unitText(unit));
  for (const finding of findings) {
    const { lower, upper, replaced, status } = finding;
    if (replaced !== null && finding.level !== null) nodes.push(svg("circle", { cx: x(finding), cy: y(replaced), r: 3, fill: "white", stroke: EDITED }));
    if (finding.change || (lower === null && upper === null) || status.includes("response at")) continue;
    const span = `M${x(finding)} ${y(lower ?? range[0])}V${y(upper ?? range[1])}`;
    nodes.push(path(span, colour(finding), { class: "bracket", "stroke-width": 7, opacity: 0.16 }));
  }
  // A line joins neighbouring tones only where both have a threshold.
  const tones = findings.filter((each) => each.frequency).sort((a, b) => a.frequency - b.frequency);
  tones.forEach((from, n) => {
    const to = tones.slice(n + 1).find((each) => each.ear === from.ear && each.subject === from.subject);
    if (from.threshold === null || (to?.threshold ?? null) === null) return;
    const dashes = from.ear === "left" ? "4 3" : "none";
    nodes.push(path(through([from, to].map((each) => [x(each), y(each.threshold)])), colour(from), { "stroke-dasharray": dashes }));
  });
  const placed = findings.map((each) => ({ ...each, level: each.level ?? each.replaced ?? (each.status === "searching" ? null : (range[0] + range[1]) / 2) }));
  return [...nodes, ...placed.filter((each) => each.level !== null).map((each) => symbol(each, x(each), y, level, colour(each)))];
}

/** The waves of one sound, at every level at which a response is not ruled out. A waterfall has `oneChannel` already. */
function latencyPoints(traces, focus, oneChannel) {
  const usable = traces.filter((trace) => trace.level !== null && !trace.derived);
  const like = usable.find((trace) => trace.id === focus?.id) ?? usable[0];
  const alike = usable.filter((trace) => trace.sound === like.sound && trace.unit === like.unit && (oneChannel || trace.channel === like.channel));
  if (distinct(alike, (trace) => trace.level).length < 2) return [];
  const points = alike.filter((trace) => trace.decision !== "absent").flatMap((trace) =>
    trace.peaks.map(({ wave, name, latency, edited }) => {
      const { level, ear, sound, unit } = trace;
      const line = JSON.stringify([trace.subject, trace.series, trace.channel, wave]);
      return { line, wave, name, edited, level, ear, sound, unit, ms: latency * 1000, subject: trace.subject };
    }));
  const brainstem = points.filter((point) => ["I", "III", "V"].includes(point.wave));
  return brainstem.length ? brainstem : points;
}

function latencies(points, colours) {
  const [soft, loud] = extent([points.map((point) => point.level)]);
  const [early, late] = extent([points.map((point) => point.ms)]);
  const step = roundDown(Math.max(1.5, late - early) / 3);
  const levels = [10 * Math.floor(soft / 10) - 5, 10 * Math.ceil(loud / 10) + 12];
  const times = [step * Math.floor(early / step - 0.2), step * Math.ceil(late / step + 0.2)];
  const [x, y] = [scaled(levels, FRAME.left, FRAME.right), scaled(times, FRAME.bottom, FRAME.top)];
  const ticks = (range, size, at) => multiples(range, size).map((value) => [at(value), signed(value)]);
  const nodes = axes(ticks(levels, loud - soft > 80 ? 20 : 10, x), ticks(times, step, y), `Level (${unitText(points[0].unit)})`, "Latency (ms)");
  const colour = (point) => colours[point.subject] ?? earColour(point.ear);
  const rising = points.toSorted((a, b) => a.level - b.level);
  for (const line of distinct(rising, (point) => point.line)) {
    const own = rising.filter((point) => point.line === line);
    const dashes = own[0].ear === "left" ? "4 3" : "none";
    nodes.push(path(through(own.map((point) => [x(point.level), y(point.ms)])), colour(own[0]), { "stroke-dasharray": dashes }));
  }
  for (const point of rising) {
    const words = `${point.name}${point.edited ? " (edited)" : ""}, ${point.ear ?? ""} ${signed(point.level)} ${unitText(point.unit)}: ${fixed(point.ms, 2)} ms`;
    const look = { class: "symbol", transform: `translate(${x(point.level)} ${y(point.ms)}) scale(0.75)`, opacity: point.name.endsWith("?") ? 0.4 : 1 };
    nodes.push(svg("g", look, path(SHAPES[point.ear] ?? SHAPES.both, point.edited ? EDITED : colour(point)), svg("title", {}, words)));
  }
  for (const wave of distinct(rising, (point) => point.wave)) {
    const last = rising.findLast((point) => point.wave === wave);
    nodes.push(text(x(last.level) + 9, y(last.ms) + 4, wave, "start", { "font-weight": 700 }));
  }
  return nodes;
}

/** Show the `wanted` chart, or else the one that says most. Returns which that is. */
export function showCharts({ traces, layout, findings: all }, focus, wanted) {
  const several = distinct([...traces.filter((trace) => !trace.derived), ...all], (each) => each.subject).length > 1;
  const colours = Object.create(null); // by subject, if they are laid over each other
  if (several && layout === "waterfall") for (const trace of traces.filter((each) => !each.faint)) colours[trace.subject] ??= trace.colour;
  const unit = (all.find((each) => each.subject === focus?.subject) ?? all[0])?.unit; // one axis has one unit
  const findings = all.filter((each) => each.unit === unit);
  const points = latencyPoints(traces, focus, layout === "waterfall");
  const has = { audiogram: findings.length > 0, latency: points.length > 0 };
  const chart = [wanted, findings.some((each) => each.frequency) ? "audiogram" : "latency", "audiogram", "latency"].find((name) => has[name]);
  $("#summary").hidden = !chart;
  for (const name of Object.keys(has)) {
    $(`#${name}`).setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
    $(`#${name}`).toggleAttribute("hidden", name !== chart);
    $(`#chart [value=${name}]`).disabled = !has[name];
  }
  setText($("#summary small"), chart === "latency" ? points[0].sound ?? "" : "○ right  ✕ left");
  render($("#latency"), [points, colours], () => (has.latency ? latencies(points, colours) : []));
  if (!$("#audiogram :is(.held, .pressed)")) {
    const key = $("#audiogram :focus")?.dataset.key;
    render($("#audiogram"), [findings, colours, mayEdit(findings[0])], () => (has.audiogram ? audiogram(findings, colours) : []));
    if (key) [...$("#audiogram").children].find((node) => node.dataset.key === key)?.focus();
  }
  render($("#findings"), [all.map((each) => [each.change, each.caution]), mayEdit(all[0])], () => [
    ...all.filter((each) => each.change).map(thresholdRow),
    ...all.filter((each) => each.caution).map((each) => element("p", { className: "warning" }, each.caution)),
  ]);
  return chart;
}
