// Elements, requests and the formats of numbers. Text enters the page only through `element`,
// as text nodes, so a key or an item is never read as markup.

export const byId = (id) => document.getElementById(id);

/** element("a.bar", {href}, ...children). The attributes may be left out. */
export function element(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    for (const [attribute, value] of Object.entries(children.shift())) {
      if (attribute === "style") Object.assign(made.style, value);
      else if (attribute.startsWith("on")) made[attribute] = value;
      else if (value !== undefined) made.setAttribute(attribute, value);
    }
  }
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

/** Leaves alone what has not changed, so that a selection or the focus outlasts a refresh. */
export function fill(parent, ...children) {
  const wanted = element("div", ...children);
  if (wanted.innerHTML !== parent.innerHTML) parent.replaceChildren(...wanted.childNodes);
}

export const card = (title, ...body) => element("section.card", element("h2", title), ...body);

export const facts = (pairs) =>
  element("dl", pairs.map(([name, value]) =>
    element("div", element("dt", name), element("dd", value))));

export const table = (columns, rows) =>
  element("table",
    element("tr", columns.map((name) => element("th", name))),
    rows.map((row) => element("tr", row.map((cell) => element("td", figure(cell))))));

/** Throws an Error with the HTTP `status`, which is 0 if `sketchd ui` itself gave no answer. */
export async function get(path, query = {}) {
  let response, body;
  try {
    const signal = AbortSignal.timeout(8000);
    response = await fetch(`api/${path}?${new URLSearchParams(query)}`, { signal });
    body = await response.json();
  } catch (error) {
    if (response) throw Object.assign(new Error(response.statusText), { status: response.status });
    const late = error.name === "TimeoutError";
    const why = late ? "No answer came in 8 seconds." : "Start `sketchd ui` again.";
    throw Object.assign(new Error(why), { status: late ? 503 : 0 });
  }
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return body;
}

/** Runs `work` again and again, never two at once, and not while the tab is hidden. */
export async function repeat(seconds, work, wanted = () => true) {
  while (wanted()) {
    if (!document.hidden) await work().catch(reportError);
    await new Promise((resume) => setTimeout(resume, 1000 * seconds));
  }
}

export const link = (query) =>
  "#" + String(new URLSearchParams(query)).replaceAll("%3A", ":").replaceAll("%2F", "/");

export function figure(value) {
  if (value === null || value === undefined) return "–";
  if (typeof value !== "number") return String(value);
  const size = Math.abs(value);
  if (size >= 1e15 || (size && size < 1e-4)) return value.toExponential(2);
  const digits = size >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en-US", digits);
}

export const count = (n, noun) => `${figure(n)} ${noun}${n === 1 ? "" : "s"}`;

export function bytes(size) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, size)) / 10));
  const scaled = size / 1024 ** power;
  return `${scaled.toFixed(power && scaled < 100 ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function duration(seconds) {
  const units = [[86400, "day"], [3600, "hour"], [60, "minute"]];
  const [size, name] = units.find(([size]) => seconds >= 2 * size) ?? [1, "second"];
  return count(Math.floor(seconds / size), name);
}

/** Unix seconds as 2025-03-01T12:00:00, in UTC. */
export const moment = (seconds) => new Date(1000 * seconds).toISOString().slice(0, -5);

export const secondsOf = (text) => Math.round(Date.parse(`${text.replace(" ", "T")}Z`) / 1000);
