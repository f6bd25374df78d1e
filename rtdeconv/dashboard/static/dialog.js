// Asking the viewer, asking the server, and telling what came of it.

import { $, $$, element, post, setText } from "./util.js";

let toastTimer;

export function toast(text, level = "") {
  setText($("#toast"), text, level);
  $("#toast").hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("#toast").hidden = true), 8000);
}

/** The server's reply; a refusal is thrown. */
export async function request(path, body) {
  const reply = await post(path, body, 45).then((answer) => answer.json()).catch(() => ({
    error: "The dashboard's server did not answer, so this may not have been carried out.",
  }));
  if (!reply.ok) throw new Error(reply.error);
  return reply;
}

function input({ name, value, hint = "", options }) {
  if (typeof value === "boolean") return element("input", { name, type: "checkbox", checked: value });
  if (!options) return element("input", { name, type: "text", value: value ?? "", placeholder: hint });
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return element("select", { name }, ...pairs.map(([key, text]) => new Option(text, key, false, key === value)));
}

/**
 * Open the dialog. `act` gets the fields that were changed and then all of them; a refusal keeps
 * the dialog open. `others` holds further buttons by their text, which are called as `act` is.
 */
export function ask(title, text, verb, fields, act, others = {}) {
  const dialog = $("dialog");
  const [cancel, submit] = $$(".actions > button");
  setText($("h2", dialog), title);
  setText($("p", dialog), text);
  setText($(".refusal"), "");
  setText(submit, verb);
  const read = (node) => (node.type === "checkbox" ? node.checked : node.type === "text" ? node.value.trim() : node.value);
  const values = (nodes) => Object.fromEntries(nodes.map((node) => [node.name, read(node)]));
  const inputs = fields.map(input);
  const before = inputs.map(read);
  const run = (action) => async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await action(values(inputs.filter((node, n) => read(node) !== before[n])), values(inputs));
      dialog.close();
    } catch (error) {
      if (dialog.open) setText($(".refusal"), error.message);
      else toast(error.message, "error");
    }
    submit.disabled = false;
  };
  $(".fields").replaceChildren(...fields.map(({ label }, n) => element("label", {}, label, inputs[n])));
  $(".actions span").replaceChildren(...Object.entries(others).map(([name, action]) =>
    element("button", { type: "button", onclick: run(action) }, name)));
  cancel.onclick = () => dialog.close();
  $("form", dialog).onsubmit = run(act);
  dialog.showModal();
}
