// The operator's view of a session: the rig's checks, the steps, the time left and the buttons.

import { send, sendNow } from "./controls.js";
import { ask } from "./dialog.js";
import { $, $$, clock, distinct, element, render, setText, typedNumber, unitText } from "./util.js";

const labels = (session, ...states) =>
  session.steps.filter((step) => states.includes(step.state)).map((step) => step.label);

const GO = { waiting: ["Start", "start"], paused: ["Resume", "resume"], running: ["Pause", "pause"] };

const ACTIONS = {
  go: (session) => sendNow("session", GO[session.state][1]),
  skip: (session) =>
    ask("Skip", "What it has recorded so far is kept.", "Skip",
      [{ name: "label", label: "Condition", options: [["", "all that is playing"], ...labels(session, "playing", "waiting")] }],
      (changed) => send("session", { command: "skip", ...changed })),
  repeat: (session, focus) =>
    ask("Repeat", "More sweeps are added to those that it has.", "Repeat",
      [{ name: "label", label: "Condition", value: focus?.label, options: labels(session, "done", "skipped") }],
      (_, { label }) => send("session", { command: "repeat", label })),
  add: (session, focus) => {
    const known = (part) => distinct(session.steps, (step) => step.condition[part]).filter(Boolean);
    const choice = (name, label) => ({ name, label, value: focus?.[name], options: known(name) });
    const fields = [choice("sound", "Sound"), choice("ear", "Ear")].filter((field) => field.options.length);
    ask("Add a level", "A level above the protocol's ceiling is refused.", "Add",
      [{ name: "level", label: `Level (${unitText(known("unit")[0])})` }, ...fields],
      (_, { level, ...rest }) => send("session", { command: "add", level: typedNumber(level, "The level"), ...rest }));
  },
  stop: () =>
    ask("Stop the session?", "The sound and the recording end. What has been recorded is kept, and reported.", "Stop session", [],
      () => send("session", { command: "stop" })),
};

function stepRow({ label, state, outcome, seconds }) {
  const [verb, command] = ["done", "skipped"].includes(state) ? ["Repeat", "repeat"] : ["Skip", "skip"];
  return element("p", { className: state },
    element("span", { className: "name", title: label }, label),
    element("span", {}, (state === "done" && outcome) || state, seconds ? ` · ${clock(seconds)}` : ""),
    element("button", { className: "running", onclick: () => sendNow("session", command, { label }) }, verb));
}

/** `session` is null while it, or the dashboard's server, is out of reach. `focus()` is the chosen trace. */
export function showSession(session, focus) {
  const open = Boolean(session?.reachable && GO[session.state]);
  for (const button of $$("nav button[id^=session], #steps button")) button.disabled = !open;
  if (!session) return;
  for (const [id, action] of Object.entries(ACTIONS)) $(`#session-${id}`).onclick = () => action(session, focus());
  setText($("#session-go"), GO[session.state]?.[0] ?? "Start");
  $("#session-go").classList.toggle("primary", open && session.state !== "running");
  $("#session-skip").disabled ||= !labels(session, "playing", "waiting").length;
  $("#session-repeat").disabled ||= !labels(session, "done", "skipped").length;
  setText($("#subject"), session.subject);
  $("#simulated").hidden = !session.virtual;
  setText($("#left"), session.left);
  setText($("#session h2"), session.protocol);
  setText($("#now"), session.now);

  $("#warnings").hidden = !session.notices.length;
  setText($("#warnings summary"), `Warnings ${session.notices.length}`);
  render($("#warnings div"), session.notices, (texts) => texts.map((text) => element("p", {}, text)));
  const passed = session.checks.filter((check) => check.ok).length;
  $("#checks").hidden = !session.checks.length;
  setText($("#checks summary"), `Checks ${passed}/${session.checks.length}`, session.checks.some((check) => check.ok === false) ? "error" : "");
  render($("#checks div"), session.checks, (checks) =>
    checks.map(({ name, ok, message }) =>
      element("p", { className: ok === false ? "error" : "" }, element("b", {}, `${ok ? "✓" : ok === null ? "…" : "✗"} ${name} `), message)));
  setText($("#steps summary"), `Steps ${labels(session, "done", "skipped").length}/${session.steps.length}`);
  // The clock of a playing step is left out, so that its button is not rebuilt under the pointer.
  const steps = session.steps.map((step) => (step.state === "playing" ? { ...step, seconds: 0 } : step));
  render($("#steps div"), steps, () => steps.map(stepRow));
}
