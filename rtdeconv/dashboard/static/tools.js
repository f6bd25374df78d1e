// What changes only the display, and what is saved from it: channel, filter, arithmetic, report.

import { ask, toast } from "./dialog.js";
import { $, element, post, render, setText, typedNumber } from "./util.js";

function askFilter({ highpass, lowpass }, change) {
  const edge = (text, what) => (["", "off"].includes(text.toLowerCase()) ? null : typedNumber(text.replace(/ *hz$/i, ""), what));
  ask("Display filter", "It shifts no latency, and changes only what is drawn: sums, waves and decisions stay as they are.", "Apply", [
    { name: "highpass", label: "High-pass (Hz)", value: highpass, hint: "off" },
    { name: "lowpass", label: "Low-pass (Hz)", value: lowpass, hint: "off" },
  ], (_, all) => {
    const band = { highpass: edge(all.highpass, "The high-pass"), lowpass: edge(all.lowpass, "The low-pass") };
    if ((band.highpass ?? 1) <= 0 || (band.lowpass ?? Infinity) <= (band.highpass ?? 0)) {
      throw new Error("Both must be above 0 Hz, and the high-pass below the low-pass.");
    }
    change({ band });
  }, { Off: () => change({ band: { highpass: null, lowpass: null } }) });
}

function askSum(shown, view, change) {
  const classes = new Map(shown.traces.filter((trace) => !trace.derived).map((trace) => {
    const words = [trace.among_subjects && trace.subject, trace.among_blocks && trace.block, trace.label];
    return [JSON.stringify([trace.subject, trace.block, trace.label]), words.filter(Boolean).join(" · ")];
  }));
  const [all, optional] = [[...classes], [["", "–"], ...classes]];
  const signs = { a: 1, b: 1, minus: -1, also: -1 };
  ask("Sum or difference", "It is drawn beside the classes, and follows them as they grow.", "Show", [
    { name: "a", label: "Take", options: all },
    { name: "b", label: "plus", options: optional },
    { name: "minus", label: "less", options: optional },
    { name: "also", label: "less", options: optional },
  ], (_, chosen) => {
    const terms = Object.entries(chosen).filter(([, key]) => key).map(([name, key]) => [signs[name], ...JSON.parse(key)]);
    if (terms.length < 2) throw new Error("Choose at least two classes.");
    change({ sums: [...view.sums, terms] });
  });
}

export function showTools(shown, view, change) {
  const { highpass, lowpass } = view.band;
  const band = highpass && lowpass ? `${highpass}–${lowpass} Hz` : highpass ? `above ${highpass} Hz` : lowpass && `below ${lowpass} Hz`;
  setText($("#filter"), band ? `Filter ${band}` : "Filter", band ? "partial" : "");
  $("#filter").onclick = () => askFilter(view.band, change);

  const channels = shown.choices.channels.filter((name) => !view.hidden.channels.includes(name));
  $("#channel").hidden = shown.layout !== "waterfall" || channels.length < 2;
  $("#channel").onchange = (event) => change({ channel: event.target.value || null });
  render($("#channel"), [channels, view.channel], () =>
    [new Option("Clearest channel", ""), ...channels.map((name) => new Option(name, name, false, name === view.channel))]);

  const tick = (text, checked, onchange) => element("label", {}, element("input", { type: "checkbox", checked, onchange }), text);
  setText($("#combine summary"), "Combine", view.sums.length || shown.recipes.some(([name]) => view.recipes.includes(name)) ? "partial" : "");
  $("#combine div").askSum = () => askSum(shown, view, change);
  render($("#combine div"), [shown.recipes, view.recipes, view.sums], () => [
    ...shown.recipes.map(([name, text]) => {
      const on = view.recipes.includes(name);
      return tick(text, on, () => change({ recipes: on ? view.recipes.filter((each) => each !== name) : [...view.recipes, name] }));
    }),
    ...view.sums.map((terms) => {
      const text = terms.map(([sign, , , label], n) => (n ? ` ${sign > 0 ? "+" : "−"} ` : "") + label).join("");
      return tick(text, true, () => change({ sums: view.sums.filter((each) => each !== terms) }));
    }),
    element("button", { id: "other-sum", onclick: () => $("#combine div").askSum() }, "Another sum or difference"),
  ]);

  const subjects = shown.choices.subjects.filter((name) => !shown.hidden_subjects.includes(name));
  for (const kind of ["pdf", "csv"]) $(`#get-${kind}`).onclick = (event) => download(event.target, kind, subjects);
}

/** The report or the table of the subjects shown, with their edits. */
async function download(button, kind, subjects) {
  button.disabled = true;
  try {
    const reply = await post("api/report", { kind, subjects }, 600);
    if (reply.headers.get("Content-Type").includes("json")) throw new Error((await reply.json()).error);
    const href = URL.createObjectURL(await reply.blob());
    element("a", { href, download: kind === "pdf" ? "report.pdf" : "waves.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    toast(error.message, "error");
  }
  button.disabled = false;
}
