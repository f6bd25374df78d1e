// Small tools. Names from streams reach the page only through `element` and `setText`, as text.

export const $ = (selector, root = document) => root.querySelector(selector);
export const $$ = (selector, root = document) => [...root.querySelectorAll(selector)];

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function svg(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function setText(node, text, className) {
  if (node.textContent !== text) node.textContent = text;
  if (className !== undefined) node.className = className;
}

const rendered = new WeakMap();

/** Rebuild a node's children only when `data` changed, so that clicks and selections survive. */
export function render(node, data, build) {
  const key = JSON.stringify(data);
  if (rendered.get(node) === key) return;
  rendered.set(node, key);
  node.replaceChildren(...build(data));
}

export function swatch(colour) {
  const node = element("i");
  node.style.background = colour;
  return node;
}

export function post(path, body, seconds) {
  return fetch(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(seconds * 1000),
  });
}

/** Arrays travel as base64 float32, which keeps NaN. */
export function floats(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

/** The lowest and highest finite value; [Infinity, -Infinity] if there is none. */
export function extent(arrays) {
  let low = Infinity;
  let high = -Infinity;
  for (const values of arrays) {
    for (const value of values ?? []) {
      if (!Number.isFinite(value)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return [low, high];
}

/** The largest of 1, 2, 5, 10, 20... that does not exceed `value`. */
export function roundDown(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return Number(([5, 2, 1].find((step) => step * decade <= value * 1.0001) * decade).toPrecision(1));
}

export const fixed = (value, digits) => value?.toFixed(digits).replace("-", "−") ?? "–";
export const signed = (value) => String(Number(value.toFixed(2))).replace("-", "−");
export const unitText = (unit) => (unit ?? "dB").replace(/^dB(?!FS|$)/, "dB ");
export const distinct = (items, key) => [...new Set(items.map(key))];
export const count = (value) => value?.toLocaleString("en-US") ?? "–";
export const microvolts = (value) => fixed(value, value < 0.1 ? 3 : value < 10 ? 2 : 0);
export const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

export function clock(seconds) {
  if (seconds == null) return "–";
  return `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
}

/** A number that someone typed, perhaps with a decimal comma or a true minus sign. */
export function typedNumber(text, what) {
  const value = Number(text.replace(",", ".").replace("−", "-"));
  if (!text || !Number.isFinite(value)) throw new Error(`${what} must be a number.`);
  return value;
}
