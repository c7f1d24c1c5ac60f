// Building the page. Strings only ever become text nodes, so a file's name can't become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function svgElement(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", onclick, ...properties }, text);

export const numberInput = (value, ariaLabel, properties = {}) =>
  element("input", { type: "number", step: "any", value: value ?? "", ariaLabel, ...properties });

export const numberIn = (input) => (input.value === "" ? null : input.valueAsNumber);

export const message = (text, tone = "bad") => element("p", { className: `message ${tone}` }, text);
