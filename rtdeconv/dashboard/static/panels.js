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

const dismissed = new Set(); // alerts about saved files; those of a recording go by themselves

export function showState(state) {
  showVerdict(state.verdict, state.silent);
  const { recording } = state;
  Object.assign($("#recording"), { hidden: !recording, title: recording?.detail ?? "" });
  if (recording) setText($("#recording"), recording.word, `pill ${recording.level}`);
  setText($("#block"), state.daemon.block ?? "–");
  setText($("#clock"), clock(state.session?.elapsed ?? state.daemon.block_time));
  Object.assign(document.body.dataset, { mode: state.mode, over: state.over });
  const dismiss = (text) => element("button", { ariaLabel: "Dismiss", onclick: () => dismissed.add(text) && showState(state) }, "✕");
  render($("#alerts"), state.alerts.filter(({ text }) => !dismissed.has(text)), (alerts) =>
    alerts.map(({ level, text }) => element("p", { className: level }, state.mode === "review" ? dismiss(text) : "", text)));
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
  if (trace.decision === null) return [trace.derived ? "Not judged" : "Statistics off", "–", ""];
  const [long, level] = { present: ["Present", "ok"], absent: ["Absent", "absent"] }[trace.decision] ?? ["Open", ""];
  const star = trace.overruled ? "*" : "";
  return [long + star, trace.decision + star, level];
}

export function showFocus(trace) {
  const parts = trace ? [trace.among_subjects && trace.subject, trace.among_blocks && !trace.current && word(trace, "block"), trace.label, trace.channel] : [];
  setText($("#focus-name"), parts.filter(Boolean).join(" · ") || "No response yet");
  const [decision, , level] = detection(trace);
  setText($("#detection"), decision, `pill ${level}`);
  setText($("#outlook"), trace?.outlook ?? "");
  const p = trace && !trace.empty ? trace.p_value : null;
  const readouts = [
    ["Sweeps", count(trace?.n_used), ""],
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
  const pair = (value, error, digits) =>
    fixed(value, digits) + (value == null || error == null ? "" : ` ± ${fixed(error, digits)}`);
  const ms = (value, error) => pair(value * 1000, error === null ? null : error * 1000, value < 0.015 ? 2 : 1);
  const row = ({ name, edited }, ...cells) => {
    const unsure = name.endsWith("?") ? { className: "unsure", title: "Unsure: it may be another wave, or noise" } : {};
    const style = edited ? { className: "edited", title: "Edited" } : unsure;
    return [element("b", style, name + (edited ? "*" : "")), ...cells.map((cell) => element("span", style, cell))];
  };
  return [
    ...["", "ms", "µV", "µV to trough"].map((heading) => element("small", {}, heading)),
    ...peaks.flatMap((peak) =>
      row(peak, ms(peak.latency, peak.latency_stderr), pair(peak.amplitude, peak.amplitude_stderr, 2),
        pair(peak.peak_to_trough, peak.peak_to_trough_stderr, 2))),
    ...intervals.flatMap((each) => row(each, ms(each.interval, each.interval_stderr), "", "")),
  ];
}

/** Scroll the table, and nothing around it, until `row` can be seen. */
function reveal(row) {
  const list = row.closest(".scroll");
  const lowest = row.offsetTop + row.offsetHeight - list.clientHeight;
  list.scrollTop = Math.max(lowest, Math.min(list.scrollTop, row.offsetTop - $("thead", list).offsetHeight));
}

export function showTraces(traces, focus, onFocus) {
  const body = $("#traces tbody");
  render(body, traces.map(({ id, name, colour }) => ({ id, name, colour })), (rows) =>
    rows.map(({ id, name, colour }) => {
      const first = element("td", { className: "name", title: name }, swatch(colour), name);
      const row = element("tr", { tabIndex: 0, onclick: () => onFocus(id) }, first);
      row.onkeydown = (event) => {
        const next = { Enter: row, ArrowUp: row.previousSibling, ArrowDown: row.nextSibling }[event.key];
        if (!next) return;
        event.preventDefault();
        next.focus();
        next.click();
      };
      for (let n = 0; n < 4; n++) row.insertCell();
      return row;
    }));
  traces.forEach((trace, n) => {
    const [row, chosen] = [body.rows[n], trace.id === focus];
    if (chosen && row.ariaSelected === "false") reveal(row);
    const { cells } = Object.assign(row, { ariaSelected: String(chosen), tabIndex: chosen ? 0 : -1 });
    setText(cells[1], count(trace.n_used));
    cells[1].title = `${count(trace.n_rejected)} rejected`;
    setText(cells[2], microvolts(trace.residual_noise));
    setText(cells[3], fixed(trace.snr, 1));
    setText(cells[4], ...detection(trace).slice(1));
  });
}

export const legend = (traces) => [...new Map(traces.map((t) => [t.meaning, t.colour]))];

export function showLegend({ traces, omitted, notes }) {
  const edited = traces.some((trace) => trace.changes.length);
  render($("#legend"), [edited, legend(traces)], ([star, entries]) => [
    ...entries.map(([name, colour]) => element("span", {}, swatch(colour), name)),
    ...(traces.some((trace) => trace.grand) ? [element("span", {}, "bold: grand average")] : []),
    ...(star ? [element("span", { className: "edited" }, "* edited; ○ automatic")] : []),
  ]);
  const lines = omitted ? [`Only the first ${traces.length} traces are shown.`, ...notes] : notes;
  render($("#notes"), lines, () => lines.map((text) => element("span", {}, text)));
}

/** What is known of the saved visit that the chosen trace belongs to. */
export function showAbout(rows) {
  render($("#about dl"), rows, () => rows.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
}

/** The menus that choose subjects, classes, channels and blocks. `hidden` lists what is left out. */
export function showChoices(choices, hidden, onChange) {
  const visible = choices.subjects.filter((name) => !hidden.subjects.includes(name));
  $("#browse").hidden = choices.subjects.length < 2;
  for (const button of $$("#browse button")) {
    const next = choices.subjects.at((choices.subjects.indexOf(visible[0]) + (visible.length === 1 ? Number(button.value) : 0)) % choices.subjects.length);
    button.onclick = () => onChange("subjects", choices.subjects.filter((name) => name !== next));
  }
  const titles = { subjects: "Subjects", labels: "Classes", channels: "Channels", blocks: "Blocks" };
  for (const menu of $$("details[data-kind]")) {
    const { kind } = menu.dataset;
    const names = choices[kind];
    menu.hidden = kind === "subjects" && names.length < 2;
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
