// Asks the server for the state a few times a second, and keeps what the viewer chose to see.
// Each request waits for the one before, so a slow browser skips updates and none queue up.

import { showControls } from "./controls.js";
import { describe } from "./lanes.js";
import { showChoices, showFocus, showLegend, showState, showTraces, showVerdict } from "./panels.js";
import { savePicture } from "./picture.js";
import { Responses } from "./responses.js";
import { EegStrip, NoiseStrip } from "./strips.js";
import { $, $$, floats, post } from "./util.js";

Bokeh.set_log_level("warn");

const view = {
  layout: "stacked",
  axis: "auto",
  layers: ["band", "average", "peaks"],
  hidden: { labels: [], channels: [], blocks: [] },
  zoom: null, // [from, to] in ms
  focus: null, // the id of the trace in the readouts
  autoScale: true,
};
const keys = { responses: "", strips: "" }; // what the page holds, so that it is not sent again
let shown = null;
let focused = null;
let wake = () => {};
let changes = 0;

function change(values) {
  Object.assign(view, values);
  changes++;
  keys.responses = keys.strips = "";
  wake();
}

const responses = new Responses(change);
const noise = new NoiseStrip();
const eeg = new EegStrip();

function showResponses(received) {
  shown = received;
  const { traces } = shown;
  for (const trace of traces) {
    for (const [name, text] of Object.entries(trace.arrays)) trace[name] = floats(text);
  }
  describe(traces, shown.choices, view.layout);
  focused = traces.find((trace) => trace.id === view.focus) ?? traces[0];
  responses.draw(shown, { ...view, focus: focused?.id });
  showFocus(focused);
  showTraces(traces, focused?.id, (focus) => change({ focus }));
  showLegend(shown);
  showChoices(shown.choices, view.hidden, (kind, off) => change({ hidden: { ...view.hidden, [kind]: off } }));
  const pressed = [view.layout, shown.log ? "log" : "linear", view.autoScale && "auto"];
  for (const button of $$(".choice button")) button.ariaPressed = String(pressed.includes(button.value));
  $("#unzoom").hidden = !view.zoom;
}

async function update() {
  const { axis, layers, hidden, zoom, focus } = view;
  const asked = changes;
  const state = await post("api/state", { selection: { axis, layers, hidden, zoom, focus }, keys }, 5);
  if (asked !== changes) return;
  if (state.error) throw new Error(state.error);
  showState(state);
  showControls(state);
  if (state.responses) showResponses(state.responses);
  if (state.strips) {
    noise.draw(state.strips.noise, shown.traces, focused?.id, state.daemon.stop.noise);
    eeg.draw(state.strips.eeg);
  }
  Object.assign(keys, state.keys);
}

function onChoice(id, act) {
  for (const button of $$(`#${id} button`)) button.onclick = () => act(button.value);
}

onChoice("layout", (layout) => change({ layout }));
onChoice("axis", (axis) => change({ axis }));
onChoice("gain", (step) => {
  const factor = { up: Math.SQRT1_2, down: Math.SQRT2 }[step];
  responses.scale = factor && responses.scale?.map((limit) => limit * factor);
  change({ autoScale: !factor });
});
for (const input of $$("#layers input")) {
  input.checked = view.layers.includes(input.value);
  input.onchange = () => change({ layers: $$("#layers input:checked").map((box) => box.value) });
}
$("#unzoom").onclick = () => change({ zoom: null });
$("#picture").onclick = () => shown && savePicture(responses.columns, shown.traces, focused);
document.addEventListener("visibilitychange", () => wake());
document.addEventListener("click", (event) => {
  for (const menu of $$("details[open]")) menu.open = event.composedPath().includes(menu);
});

showControls(null);
for (;;) {
  const started = changes;
  try {
    await update();
  } catch (error) {
    const detail = `Start rtdeconv dashboard again, and this page will recover. (${error.message})`;
    showVerdict({ level: "error", word: "Offline", veil: "The dashboard does not answer", detail }, true);
    showControls(null);
    $("#recording").hidden = true;
  }
  if (started !== changes) continue;
  await new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, 250);
  });
}
