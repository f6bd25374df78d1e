// Everything that is text: the state, alerts, readouts, tables and the event log.

import { word } from "./lanes.js";
import { $, $$, clock, count, element, fixed, microvolts, render, setText, swatch } from "./util.js";

export function showVerdict(verdict, silent) {
  document.body.dataset.level = verdict.level;
  document.body.classList.toggle("silent", silent);
  document.title = `${verdict.word} · rtdeconv`;
  setText($("#state"), verdict.word, `pill ${verdict.level}`);
  Object.assign($("#veil"), { hidden: !verdict.veil, className: verdict.level });
  setText($("#veil strong"), verdict.veil);
  setText($("#veil p"), verdict.detail);
}

export function showState(state) {
  showVerdict(state.verdict, state.silent);
  const { recording } = state;
  Object.assign($("#recording"), { hidden: !recording, title: recording?.detail ?? "" });
  if (recording) setText($("#recording"), recording.word, `pill ${recording.level}`);
  setText($("#block"), state.daemon.block ?? "–");
  setText($("#clock"), clock(state.daemon.block_time));
  render($("#alerts"), state.alerts, (alerts) =>
    alerts.map(({ level, text }) => element("p", { className: level }, text)));
  render($("#health dl"), state.health, (rows) =>
    rows.map(({ name, value, level, detail }) =>
      element("div", { title: detail }, element("dt", {}, name), element("dd", { className: level }, value))));
  render($("#events ol"), state.events, (events) =>
    events.map(({ time, level, message }) => {
      const when = new Date(time * 1000).toLocaleTimeString("en-GB");
      return element("li", { className: level }, element("time", {}, when), element("span", {}, message));
    }));
}

/** The long word, the short word and the level of a trace's detection state. */
export function detection(trace) {
  if (!trace) return ["Waiting", "", ""];
  if (trace.empty) return ["No estimate", "no data", "warning"];
  if (trace.detected === null) return ["Statistics off", "–", ""];
  if (trace.detected) return ["Present", "present", "ok"];
  return trace.decision === "absent" ? ["Absent", "absent", "absent"] : ["Open", "open", ""];
}

/** The time that an open decision still needs, and the decision over all channels. */
function outlook(trace) {
  if (!trace || trace.empty) return "";
  const [own, joint] = trace.current ? [trace.needed, trace.joint_needed] : [];
  const all = trace.joint && `All channels together: ${[trace.joint, joint].filter(Boolean).join(", ")}.`;
  return [own && `Needs ${own}.`, all].filter(Boolean).join(" ");
}

export function showFocus(trace) {
  const parts = trace ? [!trace.current && word(trace, "block"), trace.label, trace.channel] : [];
  setText($("#focus-name"), parts.filter(Boolean).join(" · ") || "No response yet");
  const [decision, , level] = detection(trace);
  setText($("#detection"), decision, `pill ${level}`);
  setText($("#outlook"), outlook(trace));
  const p = trace && !trace.empty ? trace.p_value : null;
  const readouts = [
    ["Events", count(trace?.n_used), ""],
    ["Noise", microvolts(trace?.residual_noise), "µV"],
    ["SNR", fixed(trace?.snr, 1), "dB"],
    ["p", p !== null && p < 0.001 ? "<0.001" : fixed(p, 3), ""],
  ];
  render($("#readouts"), readouts, (rows) =>
    rows.map(([name, value, unit]) =>
      element("div", {}, element("dt", {}, name), element("dd", {}, value, element("small", {}, unit)))));
  render($("#waves"), [trace?.peaks ?? [], trace?.interpeak ?? []], waveTable);
}

/** The cells of the table of waves and of the intervals between them. */
function waveTable([peaks, intervals]) {
  if (!peaks.length) return [];
  const pair = (value, error, digits) => (value == null ? "–" : `${fixed(value, digits)} ± ${fixed(error, digits)}`);
  const ms = (value, error) => pair(value * 1000, error === null ? null : error * 1000, value < 0.015 ? 2 : 1);
  const row = (name, ...cells) => {
    const style = name.endsWith("?") ? { className: "unsure", title: "Unsure: it may be another wave, or noise" } : {};
    return [element("b", style, name), ...cells.map((cell) => element("span", style, cell))];
  };
  return [
    ...["", "ms", "µV", "µV to trough"].map((heading) => element("small", {}, heading)),
    ...peaks.flatMap((peak) =>
      row(peak.name, ms(peak.latency, peak.latency_stderr), pair(peak.amplitude, peak.amplitude_stderr, 2),
        pair(peak.peak_to_trough, peak.peak_to_trough_stderr, 2))),
    ...intervals.flatMap((each) => row(each.name, ms(each.interval, each.interval_stderr), "", "")),
  ];
}

export function showTraces(traces, focus, onFocus) {
  const body = $("#traces tbody");
  render(body, traces.map(({ id, name, colour }) => ({ id, name, colour })), (rows) =>
    rows.map(({ id, name, colour }) => {
      const first = element("td", { className: "name", title: name }, swatch(colour), name);
      const row = element("tr", { tabIndex: 0, onclick: () => onFocus(id) }, first);
      row.onkeydown = (event) => event.key === "Enter" && onFocus(id);
      for (let n = 0; n < 4; n++) row.insertCell();
      return row;
    }));
  traces.forEach((trace, n) => {
    const { cells } = Object.assign(body.rows[n], { ariaSelected: String(trace.id === focus) });
    setText(cells[1], count(trace.n_used));
    cells[1].title = `${count(trace.n_rejected)} rejected`;
    setText(cells[2], microvolts(trace.residual_noise));
    setText(cells[3], fixed(trace.snr, 1));
    setText(cells[4], ...detection(trace).slice(1));
  });
}

export const legend = (traces) => [...new Map(traces.map((t) => [t.meaning, t.colour]))];

export function showLegend({ traces, omitted }) {
  render($("#legend"), [omitted, legend(traces)], ([more, entries]) => [
    ...(more ? [element("b", {}, `Only the first ${traces.length} traces are shown.`)] : []),
    ...entries.map(([name, colour]) => element("span", {}, swatch(colour), name)),
  ]);
}

/** The three menus that choose classes, channels and blocks. `hidden` lists what is left out. */
export function showChoices(choices, hidden, onChange) {
  const titles = { labels: "Classes", channels: "Channels", blocks: "Blocks" };
  for (const menu of $$("details[data-kind]")) {
    const { kind } = menu.dataset;
    const names = choices[kind];
    const off = names.filter((name) => hidden[kind].includes(name));
    const part = off.length ? ` ${names.length - off.length}/${names.length}` : "";
    setText($("summary", menu), titles[kind] + part, off.length ? "partial" : "");
    const button = (text, next) => element("button", { onclick: () => onChange(kind, next) }, text);
    render($("div", menu), [names, off], () => [
      button("Show all", []),
      ...names.map((name) => {
        const checked = !off.includes(name);
        const onchange = () => onChange(kind, checked ? [...off, name] : off.filter((n) => n !== name));
        const box = element("input", { type: "checkbox", checked, onchange });
        const only = button("only", names.filter((other) => other !== name));
        return element("label", {}, box, element("span", { className: "name" }, name), only);
      }),
    ]);
  }
}
