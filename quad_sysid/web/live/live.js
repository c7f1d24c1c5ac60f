// Polls the node's state and shows it. Whatever the node says goes in as text, never as markup.
"use strict";

const PERIOD_MS = 1000;
const STALE_S = 4;
const [WIDTH, HEIGHT] = [96, 44];

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function figure({ value, std, unit }) {
  if (value === null) return "not yet";
  const [scale, shown] = unit === "s" ? [1000, "ms"] : [1, unit === "1" ? "" : unit.replace("^2", "²")];
  const doubt = std ? ` ± ${Number((scale * std).toPrecision(2))}` : "";
  return `${Number((scale * value).toPrecision(3))}${doubt} ${shown}`;
}

// The plot spans four deviations about the newest value, and at least a fifth of it.
function settling(entry, history) {
  const points = history.flatMap((state, index) => {
    const [value, std] = state[entry.name] ?? [null];
    return value === null ? [] : [{ x: (WIDTH * index) / Math.max(history.length - 1, 1), value, std: std ?? 0 }];
  });
  const reach = Math.max(4 * (entry.std ?? 0), 0.2 * Math.abs(entry.value ?? 0)) || 1;
  const at = (point, side) => `${point.x},${(HEIGHT / 2) * (1 - (point.value + side * point.std - entry.value) / reach)}`;
  const shown = entry.value === null ? [] : points;
  const band = [...shown.map((point) => at(point, 1)), ...shown.map((point) => at(point, -1)).reverse()];
  return shape(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, "aria-hidden": "true" },
    shape("polygon", { points: band.join(" ") }),
    shape("polyline", { points: shown.map((point) => at(point, 0)).join(" ") }),
  );
}

function valueRow(entry, history) {
  const status = element("span", `status ${entry.status}`, entry.status);
  const row = element("div", "value", element("div", "muted", entry.label));
  row.append(element("div", "", element("b", "", figure(entry)), " ", status), settling(entry, history));
  row.id = entry.name;
  return row;
}

function progressRow([channel, share]) {
  const bar = element("progress", "");
  bar.value = share;
  return element("label", "", element("span", "", channel), bar, element("span", "", `${Math.round(100 * share)}%`));
}

function showVerdict(tone, headline, advice) {
  byId("verdict").className = tone;
  byId("headline").textContent = headline;
  byId("advice").textContent = advice;
}

function show(state) {
  const headline = state.whole ? "The model is whole" : "The model is not whole yet";
  const advice = [state.advice.replace(`${headline}.`, ""), ...state.cautions].join(" ");
  if (state.failed) showVerdict("bad", "Something is wrong", state.advice);
  else showVerdict(state.settled && !state.cautions.length ? "good" : "caution", headline, advice);
  byId("excitation-card").hidden = !state.excitation;
  byId("excitation").textContent = state.excitation;
  byId("link-state").className = `status ${state.link_ok ? "good" : "bad"}`;
  byId("link-state").textContent = state.link_ok ? "good" : "not ready";
  byId("link").textContent = state.link;
  byId("progress-card").hidden = !Object.keys(state.progress).length;
  byId("progress").replaceChildren(...Object.entries(state.progress).map(progressRow));
  byId("values-card").hidden = !state.values.length;
  byId("values").replaceChildren(...state.values.map((entry) => valueRow(entry, state.history)));
}

async function poll() {
  let stale = true;
  try {
    const state = await (await fetch("state", { signal: AbortSignal.timeout(1000 * STALE_S) })).json();
    stale = state.age_s > STALE_S;
    if (state.values) show(state);
  } catch {
    // The verdict below says so.
  }
  document.body.classList.toggle("stale", stale);
  if (stale) showVerdict("bad", "No news from the node", "What is shown below is old. Check the network, and that the node runs.");
  setTimeout(poll, PERIOD_MS);
}

poll();
