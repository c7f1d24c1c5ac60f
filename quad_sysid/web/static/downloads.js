// The files of a fit, and its exports with their notes and refusals.

import { button, byId, element, message, numberIn } from "./dom.js";
import { request } from "./server.js";

const PROGRAMS = {
  rotorpy: "RotorPy",
  l2f: "l2f (rl-tools)",
  agilicious: "Agilicious",
  gazebo: "Gazebo",
  px4: "PX4, through QGroundControl",
  ros: "ROS 2 parameters",
  cpp: "C++ header",
  controllers: "Other PX4 controllers",
  sih: "PX4's simulator, SIH",
  mujoco: "MuJoCo",
};
let latestRequest = 0;

export function showDownloads(fit, hasWindows) {
  byId("fit-files").replaceChildren(
    saveButton("result.json", fit.result),
    saveButton("report.html", fit.report),
    saveButton("vehicle.yaml", fit.vehicle),
    hasWindows ? saveButton("windows.yaml", fit.windows) : "",
    ...Object.entries(fit.gains).map(([name, text]) => saveButton(name, text)),
  );
  byId("top-speed").oninput = () => showExports(fit.result);
  return showExports(fit.result);
}

async function showExports(result) {
  const thisRequest = ++latestRequest;
  const speed = numberIn(byId("top-speed"));
  let cards = [];
  let problems = [];
  try {
    const answer = await request("POST", "exports", { result, max_rotor_speed_rad_s: speed });
    cards = answer.exports.map(card);
  } catch (error) {
    problems = [message(error.message)];
  }
  if (thisRequest !== latestRequest) return;
  byId("exports").replaceChildren(...cards);
  byId("export-messages").replaceChildren(...problems);
}

function card({ format, file_name: fileName, text, notes, refusal }) {
  const article = element("article", {}, element("h4", {}, PROGRAMS[format] ?? format));
  if (refusal) {
    article.append(message(refusal, "caution"));
  } else {
    const summary = element("summary", {}, `Read before use (${notes.length})`);
    const list = element("ul", {}, ...notes.map((note) => element("li", {}, note)));
    article.append(saveButton(fileName, text), element("details", {}, summary, list));
  }
  return article;
}

function saveButton(fileName, text) {
  return button(`↓ ${fileName}`, () => {
    const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
    element("a", { href, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}
