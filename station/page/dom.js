// Everything from the relay goes into the page as text, never as markup.

const SVG = "http://www.w3.org/2000/svg";

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);
export const byId = (id) => document.getElementById(id);
export const relayPath = (ied, rest) => `api/relays/${encodeURIComponent(ied)}/${rest}`;

// What has not changed is left alone, so that a selection or an open list survives.
export function show(parent, children) {
  const same = children.length === parent.children.length
    && children.every((child, n) => child.isEqualNode(parent.children[n]));
  if (!same) parent.replaceChildren(...children);
}

export async function request(path, body, headers = {}) {
  const posting = body && {
    method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json", ...headers },
  };
  const response = await fetch(path, { signal: AbortSignal.timeout(8000), ...posting });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
