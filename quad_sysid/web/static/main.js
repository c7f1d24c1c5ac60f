// The page's flow: add logs, describe the vehicle, fit, show the outcome.

import { button, byId, element, message } from "./dom.js";
import { showDownloads } from "./downloads.js";
import { chosenFiles, droppedFiles, sortFiles } from "./files.js";
import { showReport } from "./report_frame.js";
import { request, uploadLog, uploadVehicle } from "./server.js";
import { timeline } from "./timeline.js";
import * as vehicleForm from "./vehicle_form.js";
import { windowRows, windowsFile } from "./window_list.js";

const logs = [];
let lastTask = Promise.resolve();

/** Run tasks in turn, with the inputs locked, and show a failure in the element `messagesId`. */
function work(progress, messagesId, task) {
  lastTask = lastTask.then(async () => {
    byId("inputs").disabled = true;
    byId("progress").textContent = progress;
    try {
      await task();
    } catch (error) {
      byId(messagesId).append(message(error.message));
      byId(messagesId).scrollIntoView({ block: "nearest" });
    }
    byId("inputs").disabled = false;
    byId("progress").textContent = "";
  });
}

function markStale() {
  byId("stale").hidden = false;
}

function drawTimelines() {
  byId("timelines").replaceChildren(...logs.map((log) => timeline(log, windowsChanged)));
}

function windowsChanged() {
  const edited = () => {
    drawTimelines();
    markStale();
  };
  byId("windows").replaceChildren(...logs.flatMap((log) => windowRows(log, edited, windowsChanged)));
  edited();
}

function logsChanged() {
  byId("logs").replaceChildren(...logs.map(logRow));
  byId("fit").disabled = !logs.length;
  vehicleForm.prefillVehicle(logs);
  windowsChanged();
}

function logRow(log) {
  const remove = () => {
    logs.splice(logs.indexOf(log), 1);
    logsChanged();
    work("", "log-messages", () => request("DELETE", `logs/${log.key}`));
  };
  const facts = ` ${Math.round(log.end_s - log.start_s)} s, ${log.motor_count} motors`;
  return element(
    "li",
    {},
    button("Remove", remove, { className: "quiet" }),
    element("b", {}, log.name),
    element("span", { className: "muted" }, facts),
    ...log.warnings.map((warning) => message(warning, "caution")),
  );
}

function addFiles(found) {
  const { logs: uploads, vehicles } = sortFiles(found);
  byId("log-messages").replaceChildren();
  for (const upload of uploads) {
    work(`Reading ${upload.name}…`, "log-messages", async () => {
      // Windows tell logs apart by name.
      if (logs.some((log) => log.name === upload.name)) {
        throw new Error(`${upload.name}: a log of this name is loaded. Remove it, or rename one.`);
      }
      const log = await uploadLog(upload, byId("namespace").value.trim(), byId("columns-file").files[0]);
      logs.push({ ...log, windows: [] });
      logsChanged();
    });
  }
  if (vehicles.length === 1) {
    loadVehicle(vehicles[0]);
  } else if (vehicles.length) {
    const text = "There are several YAML files, so none was read. Load the vehicle's below.";
    byId("log-messages").append(message(text, "caution"));
  } else if (!uploads.length) {
    byId("log-messages").append(message("That holds no file. Drop a log, or a bag's folder."));
  }
}

function loadVehicle(file) {
  byId("vehicle-messages").replaceChildren();
  work(`Reading ${file.name}…`, "vehicle-messages", async () => {
    vehicleForm.showVehicle(await uploadVehicle(file, vehicleForm.enteredMassKg()), file.name);
    markStale();
  });
}

function identify() {
  const vehicle = vehicleForm.enteredVehicle();
  if (!vehicle) return;
  byId("fit-messages").replaceChildren();
  work("Fitting…", "fit-messages", async () => {
    const fit = await request("POST", "fit", {
      logs: logs.map((log) => log.key),
      vehicle,
      method: byId("method").value,
      windows: windowsFile(logs),
    });
    await showDownloads(fit, logs.some((log) => log.windows.length));
    for (const log of logs) log.usedS = fit.used_s[log.key];
    drawTimelines();
    byId("stale").hidden = true;
    byId("outcome").hidden = false;
    showReport(fit.report);
    byId("fit").scrollIntoView({ behavior: "smooth" });
  });
}

function onChosen(id, handle) {
  const input = byId(id);
  document.querySelector(`[data-opens="${id}"]`).onclick = () => input.click();
  input.onchange = () => {
    const found = chosenFiles(input);
    input.value = ""; // so that the same file can be chosen again
    if (found.length) handle(found);
  };
}

onChosen("log-files", addFiles);
onChosen("log-folder", addFiles);
onChosen("vehicle-file", ([{ file }]) => loadVehicle(file));
// The whole page takes drops, since a browser would leave it to open a file that missed.
document.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.add("dropping");
};
document.ondragleave = () => document.body.classList.remove("dropping");
document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.remove("dropping");
  const found = droppedFiles(event.dataTransfer);
  work("Opening…", "log-messages", async () => addFiles(await found));
};
byId("method").onchange = markStale;
byId("fit").onclick = identify;
vehicleForm.setUpVehicleForm(markStale);
