// The buttons that send commands to the daemon and the stimulus engine.

import { ask, request, toast } from "./dialog.js";
import { $, $$, setText } from "./util.js";

export const send = (target, command) => request("api/command", { target, request: command });
export const sendNow = (target, command, rest) =>
  send(target, { command, ...rest }).catch((error) => toast(error.message, "error"));

/** A number where the text is one, null for nothing; other text is for the daemon to judge. */
function typed(value) {
  if (typeof value !== "string") return value;
  if (value === "" || value.toLowerCase() === "off") return null;
  return Number.isFinite(Number(value)) ? Number(value) : value;
}

async function set(target, changed) {
  if (!Object.keys(changed).length) return;
  const entries = Object.entries(changed).map(([key, value]) => [key, key === "label" ? value : typed(value)]);
  await send(target, { command: "set", ...Object.fromEntries(entries) });
}

const RULE_ACTIONS = { exit: "ends the daemon and its recording", pause: "pauses the summing" };

const ACTIONS = {
  pause: ({ daemon }) => sendNow("daemon", daemon.paused ? "resume" : "pause"),
  "new-block": () =>
    ask("New block", "The present responses are kept for comparison, and summing starts afresh.", "Start block",
      [{ name: "name", label: "Name", hint: "the next number" }],
      (changed) => send("daemon", { command: "block", ...changed })),
  reset: () =>
    ask("Reset this block?", "Its sums are discarded. Earlier blocks and the recording are kept.", "Discard sums", [],
      () => send("daemon", { command: "reset" })),
  settings: ({ daemon }) =>
    ask("Settings", `An empty field is off. A stop rule ${RULE_ACTIONS[daemon.stop.action]}.`, "Apply", [
      { name: "reject", label: "Reject above (µV, or auto)", value: daemon.reject, hint: "off" },
      { name: "interval", label: "Update every (s)", value: daemon.interval },
      { name: "stop_detection", label: "Stop on detection", value: Boolean(daemon.stop.detection) },
      { name: "stop_decision", label: "Stop when present or absent", value: Boolean(daemon.stop.decision) },
      { name: "stop_noise", label: "Stop at residual noise (µV)", value: daemon.stop.noise, hint: "off" },
      { name: "stop_count", label: "Stop after events", value: daemon.stop.count, hint: "off" },
      { name: "stop_time", label: "Stop after time (s)", value: daemon.stop.time, hint: "off" },
    ], (changed) => set("daemon", changed)),
  save: () =>
    ask("Save data", "The daemon writes into its output folder. The suffix picks the format: .npz, .csv, .mat or -ave.fif.", "Save",
      [{ name: "name", label: "File name", hint: "block and time" }],
      async (changed) => toast(`Saved ${(await send("daemon", { command: "save", ...changed })).path}`)),
  stop: () =>
    ask("Stop the daemon?", "The analysis and the recording end, and cannot be started again from this page. The stimulus engine is not stopped.", "Stop daemon", [],
      () => send("daemon", { command: "stop" })),
  "stim-play": ({ stim }) => sendNow("stim", stim.playing ? "stop" : "start"),
  "stim-set": ({ stim }) =>
    ask("Change the stimulus", `Empty fields stay as they are. ${stim.limit}`, "Apply", [
      { name: "level", label: "Level", hint: stim.level },
      { name: "ear", label: "Ear", options: ["", "left", "right", "both"] },
      { name: "intervals", label: "Intervals", hint: "such as 15-30ms" },
      { name: "label", label: "Label" },
    ], (changed) => set("stim", changed)),
};

/** Enable what can be used now. `state` is null while the dashboard's server is out of reach. */
export function showControls(state) {
  for (const [id, action] of Object.entries(ACTIONS)) $(`#${id}`).onclick = () => action(state);
  for (const button of $$("button.daemon")) {
    button.disabled = !state?.can_control || state.silent;
    button.title = state?.can_control === false ? "Start the dashboard with --control to use this." : "";
  }
  for (const button of $$("#stim button")) button.disabled = !state?.stim?.reachable;
  if (!state) return;
  setText($("#pause"), state.daemon.paused ? "Resume" : "Pause");
  $("#stim").hidden = !state.stim;
  if (!state.stim) return;
  setText($("#stim small"), state.stim.text);
  setText($("#stim-play"), state.stim.playing ? "Silence" : "Play");
}
