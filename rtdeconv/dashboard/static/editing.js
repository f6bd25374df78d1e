// Correcting waves, decisions and thresholds. The server keeps the edits; nothing is kept here.

import { ask, request, toast } from "./dialog.js";
import { $, element, fixed, render, signed, typedNumber, unitText } from "./util.js";

const WAVES = ["I", "II", "III", "IV", "V", "Na", "Pa", "Nb", "Pb", "P1", "N1", "P2", "N2", "P3", "MMN"];

let sent = Promise.resolve();
let onEdit = () => {};
let allowed = false;

export const mayEdit = (thing) => allowed && Boolean(thing) && !thing.derived && !thing.empty;

/** Edits go one after the other, so that the last one made is the one in force. */
function edit(body) {
  const done = sent.then(() => request("api/edit", body)).finally(() => onEdit());
  sent = done.catch(() => {});
  return done;
}

const loudly = (promise) => promise.catch((error) => toast(error.message, "error"));
const onTrace = ({ subject, block, label, channel }, rest) => edit({ subject, block, label, channel, ...rest });
const onFinding = ({ subject, sound, ear }, rest) => edit({ kind: "threshold", subject, sound, ear, ...rest });
const setWave = (trace, wave, ms) => onTrace(trace, { kind: "wave", wave, latency: ms === null ? null : ms / 1000 });

/** With `ms` null, the mark is removed. */
export const markWave = (trace, wave, ms) => loudly(setWave(trace, wave, ms));
export const setThreshold = (finding, threshold) => loudly(onFinding(finding, { threshold }));

export function askWave(trace, wave = "V", ms = undefined) {
  const options = [...new Set([...WAVES, ...trace.peaks.map((peak) => peak.wave)])];
  const text = "Or drag a mark, or point at the trace and press 1 to 5 for waves I to V.";
  ask(`Mark a wave of ${trace.label}`, text, "Mark", [
    { name: "wave", label: "Wave", value: wave, options },
    { name: "latency", label: "Latency (ms)", value: ms?.toFixed(2) },
  ], (_, all) => setWave(trace, all.wave, typedNumber(all.latency, "The latency")),
  { "Remove mark": (_, all) => setWave(trace, all.wave, null) });
}

function askDecision(trace) {
  ask(`Overrule ${trace.label}`, "It holds for all channels. The automatic decision is kept beside it, and a running session goes by that.", "Overrule",
    [{ name: "decision", label: "Response", value: trace.decision, options: ["present", "absent", "open"] }],
    (_, { decision }) => onTrace(trace, { kind: "decision", decision }));
}

export function askThreshold(finding) {
  ask(`Threshold of ${finding.sound} ${finding.ear}`, `Automatic: ${finding.automatic}.`, "Overrule",
    [{ name: "level", label: `Threshold (${unitText(finding.unit)})`, value: finding.threshold === null ? "" : signed(finding.threshold) }],
    (_, { level }) => onFinding(finding, { threshold: typedNumber(level, "The threshold") }),
    { "Strike out": () => onFinding(finding, { threshold: null }) });
}

const changeRow = (text, restore) =>
  element("p", { className: "edited" }, text, element("button", { disabled: !allowed, onclick: () => loudly(restore()) }, "Restore"));

export const thresholdRow = (finding) => changeRow(finding.change, () => onFinding(finding, { restore: true }));

/** The chosen trace's edits, each with its automatic value, and the buttons that make more. */
export function showEditing(trace) {
  $("#editing").hidden = !mayEdit(trace);
  $("#mark").onclick = () => askWave(trace);
  $("#overrule").onclick = () => askDecision(trace);
  render($("#edits"), [trace?.id, trace?.block, trace?.changes, allowed], () =>
    (trace?.changes ?? []).map(({ text, ...which }) => changeRow(text, () => onTrace(trace, { ...which, restore: true }))));
}

/** Whether edits can be made now, whose was the last, and what to call after each. */
export function allowEditing(may, undo, after) {
  [allowed, onEdit] = [may, after];
  Object.assign($("#undo"), { hidden: !may || undo === null, onclick: () => loudly(edit({ kind: "undo", subject: undo })) });
}

/**
 * Let the pointer and the arrow keys move `node`. `at(event)` is the value under the pointer,
 * `show(value)` draws one, `step(value, event)` is the next for a key, and `keep(value)` stores it.
 */
export function movable(node, { start, at, step, show, keep, click }) {
  let value = null; // while it is held
  let pressed = null;
  const hold = (next) => {
    node.classList.add("held");
    show((value = next));
  };
  const release = async () => {
    if (value === null) return;
    const kept = value;
    await keep(kept);
    if (value !== kept) return; // it has been moved on meanwhile
    value = null;
    node.classList.remove("held");
  };
  node.onpointerdown = (event) => {
    if (event.button) return;
    pressed = { x: event.clientX, y: event.clientY, moved: false };
    node.classList.add("pressed");
    node.setPointerCapture(event.pointerId);
  };
  node.onpointermove = (event) => {
    if (!pressed) return;
    pressed.moved ||= Math.hypot(event.clientX - pressed.x, event.clientY - pressed.y) > 2; // a click may tremble
    if (pressed.moved) hold(at(event));
  };
  node.onpointerup = node.onpointercancel = () => {
    if (pressed?.moved) release();
    else if (pressed) click?.();
    pressed = null;
    node.classList.remove("pressed");
  };
  node.addEventListener("keydown", (event) => {
    const next = step(value ?? start(), event);
    if (!Number.isFinite(next)) return;
    event.preventDefault();
    hold(next);
  });
  node.onkeyup = (event) => event.key.startsWith("Arrow") && release();
}

export const reading = (wave, ms) => `${wave} ${fixed(ms, ms < 20 ? 2 : 1)} ms`;
