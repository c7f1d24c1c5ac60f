// One log's lanes: its motion, the data that the last fit used, and windows to drag.

import { button, element, svgElement } from "./dom.js";

export const PARTS = {
  thrust: { title: "Thrust", series: ["upward acceleration"] },
  roll_pitch: { title: "Roll and pitch", series: ["roll rate", "pitch rate"] },
  yaw: { title: "Yaw", series: ["yaw rate"] },
};
const MIN_DRAG_PX = 4;

const round = (timeS) => +timeS.toFixed(2);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const share = (log, timeS) => clamp((timeS - log.start_s) / (log.end_s - log.start_s), 0, 1);

/** `log.windows` holds {part, start, end} in seconds; dragging changes it and calls onChange. */
export function timeline(log, onChange) {
  const lanes = Object.entries(PARTS).flatMap(([part, { title, series }]) => {
    const addWhole = () => {
      log.windows.push({ part, start: round(log.start_s), end: round(log.end_s) });
      onChange();
    };
    const heading = element(
      "div",
      { className: "lane-title" },
      element("b", {}, title),
      ...series.map((name, index) => element("span", { className: `series-${index}` }, name)),
      button("+ window", addWhole, { className: "quiet", ariaLabel: `Add a window: ${title}` }),
    );
    return [heading, lane(log, part, onChange)];
  });
  return element("div", { className: "timeline" }, element("h3", {}, log.name), ...lanes, ...axis(log));
}

function lane(log, part, onChange) {
  const used = (log.usedS?.[part] ?? []).map(([start, end]) =>
    place(element("div", { className: "used" }), log, { start, end }),
  );
  const boxes = new Map(log.windows.filter((w) => w.part === part).map((w) => [windowBox(log, w), w]));
  const node = element("div", { className: "lane" }, ...used, outline(log.outlines[part]), ...boxes.keys());
  node.dataset.part = part;
  node.onpointerdown = (down) => {
    if (down.button !== 0 || node.closest("fieldset").disabled) return;
    const { left, width } = node.getBoundingClientRect();
    const timeS = (event) =>
      log.start_s + clamp((event.clientX - left) / width, 0, 1) * (log.end_s - log.start_s);
    let box = down.target.closest(".window");
    const span = boxes.get(box) ?? { part, start: timeS(down), end: timeS(down) };
    const edge = box ? down.target.dataset.edge : "end";
    const { start, end } = span;
    let moved = false;
    node.setPointerCapture(down.pointerId);
    node.onpointermove = (move) => {
      moved ||= Math.abs(move.clientX - down.clientX) >= MIN_DRAG_PX;
      if (!moved) return;
      if (!box) {
        log.windows.push(span);
        box = node.appendChild(windowBox(log, span));
      }
      const shiftS = clamp(timeS(move) - timeS(down), log.start_s - start, log.end_s - end);
      const endsS = edge ? [edge === "end" ? start : end, timeS(move)] : [start + shiftS, end + shiftS];
      Object.assign(span, { start: round(Math.min(...endsS)), end: round(Math.max(...endsS)) });
      place(box, log, span);
    };
    node.onlostpointercapture = () => {
      node.onpointermove = null;
      if (moved) onChange();
    };
  };
  return node;
}

function windowBox(log, span) {
  const edges = ["start", "end"].map((edge) => {
    const handle = element("div", { className: "edge" });
    handle.dataset.edge = edge;
    return handle;
  });
  return place(element("div", { className: "window" }, ...edges), log, span);
}

function place(box, log, { start, end }) {
  box.style.left = `${100 * share(log, start)}%`;
  box.style.right = `${100 * (1 - share(log, end))}%`;
  return box;
}

function outline(series) {
  // Percentiles, so that a crash does not set the scale.
  const values = series.flat(2).filter((value) => value !== null).sort((a, b) => a - b);
  const [low, high] = [0.01, 0.99].map((at) => values[Math.floor(at * values.length)] ?? 0);
  const y = (value) => clamp(88 - (76 * (value - low)) / (high - low || 1), 0, 100).toFixed(1);
  const paths = series.map((columns, index) => {
    const steps = columns.map((range, x) =>
      range ? `${columns[x - 1] ? "L" : "M"}${x + 0.5} ${y(range[0])}V${y(range[1])}h0.5` : "",
    );
    return svgElement("path", { class: `series-${index}`, d: steps.join("") });
  });
  const viewBox = `0 0 ${series[0].length} 100`;
  return svgElement("svg", { viewBox, preserveAspectRatio: "none" }, ...paths);
}

function axis(log) {
  const originS = log.start_s > 1e5 ? Math.floor(log.start_s) : 0; // a bag counts from 1970
  const roughS = (log.end_s - log.start_s) / 8;
  const decadeS = 10 ** Math.floor(Math.log10(roughS));
  const stepS = [1, 2, 5, 10].map((n) => n * decadeS).find((step) => step >= roughS);
  const ticks = element("div", { className: "ticks" });
  for (let n = Math.ceil((log.start_s - originS) / stepS); originS + n * stepS <= log.end_s; n++) {
    const tick = ticks.appendChild(element("span", {}, String(round(n * stepS))));
    tick.style.left = `${100 * share(log, originS + n * stepS)}%`;
  }
  const clock = originS ? `Seconds after ${originS}` : "Seconds on the log's clock";
  const legend = log.usedS ? ". Green marks the data that the last fit used." : "";
  return [ticks, element("p", { className: "clock muted" }, clock + legend)];
}
