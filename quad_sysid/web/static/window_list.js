// The windows as numbers, to type or remove, and as the server takes them.

import { button, element, numberIn, numberInput } from "./dom.js";
import { PARTS } from "./timeline.js";

export function windowRows(log, onEdit, onRemove) {
  return log.windows.map((span) => {
    const time = (edge) => {
      const input = numberInput(span[edge], `${edge} (s)`);
      input.oninput = () => {
        span[edge] = numberIn(input);
        onEdit();
      };
      return input;
    };
    const remove = () => {
      log.windows.splice(log.windows.indexOf(span), 1);
      onRemove();
    };
    return element(
      "li",
      {},
      element("span", {}, `${PARTS[span.part].title} in ${log.name}:`),
      element("span", {}, time("start"), " to ", time("end"), " s"),
      button("Remove", remove, { className: "quiet" }),
    );
  });
}

/** The content of a windows file. */
export function windowsFile(logs) {
  const file = {};
  for (const log of logs) {
    for (const { part, start, end } of log.windows) (file[part] ??= []).push({ log: log.name, start, end });
  }
  return file;
}
