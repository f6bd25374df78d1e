// The response plot as a PNG file that explains itself: title, warnings and legend included.

import { FONT, INK, SOFT } from "./figure.js";
import { detection, legend } from "./panels.js";
import { $, $$, count, element } from "./util.js";

export async function savePicture(columns, traces, focus) {
  const views = await Promise.all(columns.map((column) => column.shown));
  const images = views.map((view) => view.export("png", true).canvas);
  const { scrollWidth: width, scrollHeight: height } = $("#columns");
  const warnings = $$("#alerts :is(.error, .warning), #notes span").map((node) => node.lastChild.textContent);
  if (!$("#veil").hidden) warnings.unshift(`${$("#veil strong").textContent}. ${$("#veil p").textContent}`);
  const shown = $$("#layers input:checked").map((input) => input.parentNode.textContent.toLowerCase());
  const now = new Date().toLocaleString("sv-SE"); // reads 2025-01-31 14:05:00
  const summary = focus ? `${focus.name}: ${count(focus.n_used)} sweeps, ${detection(focus)[0].toLowerCase()}. ` : "";
  const facts = $$("header dl div").filter((node) => node.offsetWidth).map((node) => node.innerText.replace(/\s+/g, " "));
  shown.push(...$$("#signs:not([hidden]), #legend span:not(:has(i))").map((node) => node.textContent));
  const lines = [
    [[...facts, ...($("#simulated").hidden ? [] : ["simulated"]), now].join(" · "), INK, "bold 15px"],
    [summary + (shown.length ? `Shown: ${shown.join(", ").replace("average", "average (grey)")}.` : ""), SOFT, "12px"],
    ...warnings.map((text) => [text, "#bd2020", "bold 12px"]),
  ];
  const entries = legend(traces);
  const [margin, top, ratio] = [14, 18 + 20 * lines.length, Math.max(1, devicePixelRatio)];
  const canvas = element("canvas", {
    width: (width + 2 * margin) * ratio,
    height: (top + height + margin + 18 * Math.ceil(entries.length / 4)) * ratio,
  });
  const pen = canvas.getContext("2d");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.scale(ratio, ratio);
  const write = ([text, fillStyle, font], x, y, most) =>
    Object.assign(pen, { fillStyle, font: `${font} ${FONT}` }).fillText(text, x, y, most);
  lines.forEach((line, n) => write(line, margin, 24 + 20 * n, width));
  const each = width / images.length;
  columns.forEach(({ heading }, n) => {
    const [x, below] = [margin + n * each, heading.offsetHeight];
    pen.drawImage(images[n], x, top + below, each, height - below);
    [...heading.children].forEach((line, row) =>
      write([line.textContent, heading.style.color, row ? "11px" : "bold 12px"], x + 8, top + 13 + 15 * row, each - 12));
  });
  entries.forEach(([name, colour], n) => {
    const [x, y] = [margin + (n % 4) * (width / 4), top + height + 14 + 18 * Math.floor(n / 4)];
    write([`— ${name}`, colour, "bold 12px"], x, y, width / 4 - 8);
  });
  const download = `rtdeconv-${now.replace(/\D+/g, "-")}.png`;
  element("a", { href: canvas.toDataURL("image/png"), download }).click();
}
