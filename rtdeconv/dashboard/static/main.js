// Asks the server for the state a few times a second, and keeps what the viewer chose to see.
// Each request waits for the one before, so a slow browser skips updates and none queue up.

import { showCharts } from "./charts.js";
import { showControls } from "./controls.js";
import { allowEditing, showEditing } from "./editing.js";
import { describe } from "./lanes.js";
import { showAbout, showChoices, showFocus, showLegend, showState, showTraces, showVerdict } from "./panels.js";
import { savePicture } from "./picture.js";
import { Responses } from "./responses.js";
import { showSession } from "./session.js";
import { EegStrip, NoiseStrip } from "./strips.js";
import { showTools } from "./tools.js";
import { $, $$, floats, post, setText } from "./util.js";

Bokeh.set_log_level("warn");

// What the server is asked for. It chooses where a value is "auto" or null.
const selection = {
  layout: "auto",
  axis: "auto",
  layers: null,
  hidden: { subjects: null, labels: [], channels: [], blocks: [] },
  channel: null, // of the waterfall
  sound: null, // the only one in the waterfall
  zoom: null, // [from, to] in ms
  band: { highpass: null, lowpass: null },
  recipes: ["mismatch"], // those that do not apply are passed over
  sums: [],
};
// What the page can change by itself, and so also once the server has ended.
const own = { focus: null, autoScale: true, chart: null };
const keys = { responses: "", strips: "" }; // what the page holds, so that it is not sent again
let shown = null;
let focused = null;
let last = null; // the newest state
let wake = () => {};
let changes = 0;

function change(values) {
  const local = Object.keys(values).length > 0 && Object.keys(values).every((name) => name in own);
  Object.assign(local ? own : selection, values);
  if (local && shown) draw();
  if (!local) keys.responses = "";
  keys.strips = "";
  changes++;
  wake();
}

const responses = new Responses(change);
const noise = new NoiseStrip();
const eeg = new EegStrip();

function draw() {
  const { traces } = shown;
  const hidden = { ...selection.hidden, subjects: shown.hidden_subjects };
  focused = traces.find((trace) => trace.id === own.focus) ?? traces.find((trace) => trace.playing || trace.grand) ?? traces[0];
  responses.draw(shown, { ...own, sound: selection.sound, focus: focused?.id });
  const chart = showCharts(shown, focused, own.chart);
  showFocus(focused);
  showEditing(focused);
  showTraces(traces, focused?.id, (focus) => change({ focus }));
  showLegend(shown);
  showChoices(shown.choices, hidden, (kind, off) => change({ hidden: { ...selection.hidden, [kind]: off } }));
  showTools(shown, selection, change);
  if (last.mode === "review") {
    const subjects = shown.choices.subjects.filter((name) => !hidden.subjects.includes(name));
    setText($("#subject"), subjects.length > 3 ? `${subjects.length} subjects` : subjects.join(", ") || "–");
    $("#simulated").hidden = !shown.virtual;
    showAbout(new Map(shown.about).get(focused?.subject) ?? []);
  }
  const pressed = [shown.layout, shown.log ? "log" : "linear", own.autoScale && "auto", chart];
  for (const button of $$(".choice:not(#browse) button")) button.ariaPressed = String(pressed.includes(button.value));
  for (const input of $$("#layers input")) input.checked = (selection.layers ?? shown.layers).includes(input.value);
  $("#unzoom").hidden = !selection.zoom;
}

async function update() {
  const asked = changes;
  const state = await (await post("api/state", { selection: { ...selection, focus: own.focus ?? focused?.id }, keys }, 20)).json();
  if (asked !== changes) return;
  if (state.error) throw new Error(state.error);
  last = state;
  showState(state);
  showControls(state);
  showSession(state.session, () => focused);
  allowEditing(true, state.undo, () => change({}));
  if (state.responses) {
    shown = state.responses;
    for (const trace of shown.traces) {
      for (const [name, text] of Object.entries(trace.arrays)) trace[name] = floats(text);
    }
    describe(shown);
    draw();
  }
  if (state.strips && shown && !state.over) {
    noise.draw(state.strips.noise, shown.traces, focused?.id, state.daemon.stop.noise);
    eeg.draw(state.strips.eeg);
  }
  Object.assign(keys, state.keys);
}

/** The server has gone. A result that was final stays as it is; any other is no longer current. */
function showOffline(error) {
  if (document.body.classList.contains("offline")) return;
  document.body.classList.add("offline");
  allowEditing(false, null, () => {});
  keys.responses = "";
  if (last?.over) {
    showState({ ...last, alerts: [...last.alerts, { level: "info", text: last.afterwards }] });
  } else {
    const again = last?.afterwards ?? "Start rtdeconv dashboard again, and this page will recover.";
    showVerdict({ level: "error", word: "Offline", veil: "The dashboard does not answer", detail: `${again} (${error.message})` }, true);
  }
  if (shown) draw();
  showControls(null);
  showSession(null);
  $("#recording").hidden = true;
}

function onChoice(id, act) {
  for (const button of $$(`#${id} button`)) button.onclick = () => act(button.value);
}

onChoice("layout", (layout) => change({ layout }));
onChoice("axis", (axis) => change({ axis }));
onChoice("chart", (chart) => change({ chart }));
onChoice("gain", (step) => {
  const factor = { up: Math.SQRT1_2, down: Math.SQRT2 }[step];
  responses.scale = factor && responses.scale?.map((limit) => limit * factor);
  change({ autoScale: !factor });
});
for (const input of $$("#layers input")) {
  input.onchange = () => change({ layers: $$("#layers input:checked").map((box) => box.value) });
}
$("#unzoom").onclick = () => change({ zoom: null });
$("#picture").onclick = () => shown && savePicture(responses.columns, shown.traces, focused);
document.addEventListener("visibilitychange", () => wake());
document.addEventListener("click", (event) => {
  for (const menu of $$("details[open]")) menu.open = event.composedPath().includes(menu);
});
document.addEventListener("keydown", (event) => {
  if ($("dialog").open || event.repeat || event.altKey) return;
  if (!event.ctrlKey && !event.metaKey) responses.markByKey(event.key);
  else if (event.key === "z" && !$("#undo").hidden) $("#undo").click();
});

showControls(null);
showSession(null);
for (;;) {
  const started = changes;
  try {
    await update();
    document.body.classList.remove("offline");
  } catch (error) {
    showOffline(error);
  }
  if (started !== changes) continue;
  await new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, 250);
  });
}
