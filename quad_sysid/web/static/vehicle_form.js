// The vehicle form. Its inputs are the only copy of the vehicle.

import { button, byId, element, numberIn, numberInput } from "./dom.js";
import { drawTopView } from "./top_view.js";

const QUAD_X_FRD = [
  { position: [1, 1, 0], spin: "ccw" },
  { position: [-1, -1, 0], spin: "ccw" },
  { position: [1, -1, 0], spin: "cw" },
  { position: [-1, 1, 0], spin: "cw" },
];
const BLANK_ROTOR = { position: [null, null, 0], spin: "ccw" };

const form = byId("vehicle-form");
const rows = () => [...byId("rotors").rows];
const inputsOf = (row, kind) => [...row.querySelectorAll(`.${kind} input`)];
const isFrd = () => byId("frame").value === "frd";
const placeholders = () => [...form.querySelectorAll("input.placeholder")];
const rangeInputs = () => [byId("output-low"), byId("output-high")];
const upAxis = () => [0, 0, isFrd() ? -1 : 1];
let edited = false; // a log never overwrites what the user has typed or loaded

export const enteredMassKg = () => numberIn(byId("mass"));

/** The vehicle as in a vehicle file, or null after pointing the user at a missing value. */
export function enteredVehicle() {
  if (!form.reportValidity()) return null;
  return {
    mass: enteredMassKg(),
    frame: byId("frame").value,
    thrust_model_factor: numberIn(byId("factor")),
    output_range: rangeInputs().some(({ value }) => value) ? rangeInputs().map(numberIn) : null,
    placeholder_geometry: placeholders().length > 0,
    rotors: rows().map((row) => ({
      position: inputsOf(row, "position").map(numberIn),
      spin: row.querySelector("select").value,
      axis: byId("tilted").checked ? inputsOf(row, "axis").map(numberIn) : null,
    })),
  };
}

export function showVehicle(vehicle, fileName) {
  byId("mass").value = vehicle.mass;
  byId("factor").value = vehicle.thrust_model_factor ?? "";
  rangeInputs().forEach((input, end) => (input.value = vehicle.output_range?.[end] ?? ""));
  showRotors(vehicle, `Loaded from ${fileName}.`);
  edited = true;
}

export function prefillVehicle(logs) {
  const factor = logs.map((log) => log.thrust_model_factor).find((value) => value !== null);
  byId("factor").placeholder = factor === undefined ? "0" : `${+factor.toFixed(4)}, from the log`;
  byId("output-range").hidden = !logs.some((log) => log.needs_output_range);
  if (edited) return;
  const stating = logs.find((log) => log.rotors.length);
  if (stating) {
    showRotors(stating, `The rotors come from the parameters in ${stating.name}.`);
  } else {
    const rotors = Array(logs[0]?.motor_count || 4).fill(BLANK_ROTOR);
    const hint = logs.length ? "These logs hold no rotor positions." : "A ULog fills in the rotors.";
    showRotors({ rotors }, `${hint} List them in the order of the motor commands.`);
  }
}

export function setUpVehicleForm(onChange) {
  const edit = (change) => (event) => {
    change(event);
    edited = true;
    refresh();
    onChange();
  };
  const confirmPositions = () => placeholders().forEach((input) => (input.className = ""));
  form.onsubmit = (event) => event.preventDefault();
  byId("mass").oninput = byId("factor").oninput = byId("output-range").oninput = onChange;
  byId("rotors").oninput = edit(({ target }) => {
    if (!target.dataset.stock) return;
    // A changed sign only moves a placeholder.
    target.classList.toggle("placeholder", Math.abs(target.valueAsNumber) === +target.dataset.stock);
  });
  byId("rotors").onclick = (event) => {
    if (event.target.matches("button")) edit(() => event.target.closest("tr").remove())();
  };
  byId("tilted").onchange = edit(() => {});
  byId("add-rotor").onclick = edit(() => byId("rotors").append(rotorRow(BLANK_ROTOR, false)));
  byId("quad-x").onclick = edit(() => {
    showRotors({ rotors: QUAD_X_FRD, placeholder_geometry: true }, "PX4's quad X order.");
  });
  byId("confirm").onclick = edit(confirmPositions);
  byId("scale").onclick = edit(() => {
    const armM = numberIn(byId("arm"));
    const positions = rows().map((row) => inputsOf(row, "position"));
    const armsM = positions.map(([x, y]) => Math.hypot(x.valueAsNumber, y.valueAsNumber));
    const scale = (armM * armsM.length) / armsM.reduce((sum, arm) => sum + arm, 0);
    if (!(scale > 0 && Number.isFinite(scale))) return byId("arm").focus();
    for (const input of positions.flat()) input.value = +(input.value * scale).toPrecision(4);
    confirmPositions();
  });
  // The vehicle stays the same, so its y and z change sign.
  byId("frame").onchange = edit(() => {
    for (const row of rows()) {
      for (const input of ["position", "axis"].flatMap((kind) => inputsOf(row, kind).slice(1))) {
        if (input.value !== "") input.value = -input.value;
      }
    }
  });
  prefillVehicle([]);
}

function showRotors({ rotors, frame = "frd", placeholder_geometry: arePlaceholders }, source) {
  byId("frame").value = frame;
  byId("tilted").checked = rotors.some((rotor) => rotor.axis);
  byId("rotors").replaceChildren(...rotors.map((rotor) => rotorRow(rotor, arePlaceholders)));
  byId("vehicle-source").textContent = source;
  refresh();
}

function rotorRow({ position, spin, axis }, isPlaceholder) {
  const cells = (kind, vector) =>
    vector.map((value, index) => {
      const input = numberInput(value, `${kind} ${"xyz"[index]}`, { required: kind === "position" });
      if (isPlaceholder && kind === "position" && index < 2 && value) {
        input.className = "placeholder";
        input.dataset.stock = Math.abs(value);
      }
      return element("td", { className: kind }, input);
    });
  const spins = ["ccw", "cw"].map((name) => new Option(name, name, false, name === spin));
  return element(
    "tr",
    {},
    element("th", { scope: "row" }),
    ...cells("position", position),
    element("td", {}, element("select", { ariaLabel: "spin" }, ...spins)),
    ...cells("axis", axis ?? upAxis()),
    element("td", {}, button("✕", null, { className: "quiet", ariaLabel: "Remove this rotor" })),
  );
}

function refresh() {
  rows().forEach((row, index) => (row.cells[0].textContent = index + 1));
  byId("placeholder-note").hidden = !placeholders().length;
  byId("rotor-table").classList.toggle("tilted", byId("tilted").checked);
  const rotors = rows().map((row) => {
    const [x, y] = inputsOf(row, "position").map((input) => input.valueAsNumber);
    return { forwardM: x, rightM: isFrd() ? y : -y, spin: row.querySelector("select").value };
  });
  drawTopView(byId("top-view"), rotors);
}
