// The rotors from above, with their order and spin.

import { svgElement } from "./dom.js";

const REACH_PX = 108;

/** Draw rotors given as {forwardM, rightM, spin}; one without a position is skipped. */
export function drawTopView(svg, rotors) {
  const placed = rotors
    .map((rotor, index) => ({ ...rotor, number: index + 1 }))
    .filter(({ forwardM, rightM }) => Number.isFinite(forwardM + rightM));
  const reachM = Math.max(1e-9, ...placed.flatMap((r) => [r.forwardM, r.rightM]).map(Math.abs));
  const radiusPx = placed.length > 4 ? 24 : 32;
  const arms = [];
  const discs = [];
  const taken = [];
  for (const { forwardM, rightM, spin, number } of placed) {
    let [x, y] = [rightM, -forwardM].map((metres) => (metres / reachM) * REACH_PX);
    arms.push(svgElement("line", { x1: 0, y1: 0, x2: x, y2: y }));
    // The second rotor of a coaxial pair moves inwards, so that both can be read.
    if (taken.some(([otherX, otherY]) => Math.hypot(x - otherX, y - otherY) < radiusPx)) {
      const shrink = 1 - (2.2 * radiusPx) / Math.max(Math.hypot(x, y), 2.2 * radiusPx);
      [x, y] = [x * shrink, y * shrink];
    }
    taken.push([x, y]);
    discs.push(disc(x, y, radiusPx, spin, number));
  }
  svg.replaceChildren(
    ...arms,
    svgElement("polygon", { points: "0,-20 12,12 0,6 -12,12" }),
    svgElement("text", { y: -150 }, "front"),
    ...discs,
  );
}

function disc(x, y, r, spin, number) {
  // Three quarters of a clockwise turn that ends at the top, mirrored for the other spin.
  const arrow = svgElement(
    "g",
    { transform: `scale(${spin === "cw" ? 1 : -1} 1)` },
    svgElement("path", { class: "turn", d: `M${r} 0A${r} ${r} 0 1 1 0 ${-r}` }),
    svgElement("polygon", { points: `0,${-r - 6} 12,${-r} 0,${-r + 6}` }),
  );
  return svgElement(
    "g",
    { class: spin, transform: `translate(${x} ${y})` },
    svgElement("circle", { r }),
    arrow,
    svgElement("text", { class: "number", y: -5 }, String(number)),
    svgElement("text", { y: 10 }, spin),
  );
}
