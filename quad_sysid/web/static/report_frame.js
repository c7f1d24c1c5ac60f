// The report, in a frame that runs no script and is as tall as its content.

import { byId } from "./dom.js";

const frame = byId("report");
const content = () => frame.contentDocument.body;
const heightWatcher = new ResizeObserver(() => {
  // In the next frame, since a resize from within the observer counts as a loop.
  requestAnimationFrame(() => (frame.style.height = `${content().offsetHeight + 1}px`));
});

export function showReport(html) {
  heightWatcher.disconnect();
  frame.onload = () => heightWatcher.observe(content());
  frame.srcdoc = html;
}
