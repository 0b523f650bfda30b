// What a visitor can pick for a key. The choices live in the address, so a view can be bookmarked.

import { element, link, moment, secondsOf } from "./parts.js";

const SPANS = { Hour: 3600, Day: 86400, Week: 604800, Month: 2592000, All: 0 };
const QUANTILES = { p50: 0.5, p90: 0.9, p99: 0.99, "p99.9": 0.999 };

const current = () => new URLSearchParams(location.hash.slice(1));

/** This view's address with some choices changed. Null removes one, and an array repeats it. */
export function linkWith(changes) {
  const query = current();
  for (const [name, value] of Object.entries(changes)) {
    query.delete(name);
    for (const one of [value ?? []].flat()) query.append(name, one);
  }
  return link(query);
}

const choose = (changes) => (location.hash = linkWith(changes));

export const chooseRange = (from, to) => choose({ from, to, span: null, step: null });

const buttons = (name, options, chosen, onChoice) =>
  element("div.choices", { role: "group", "aria-label": name }, options.map(([text, value]) =>
    element("button", { "aria-pressed": value === chosen, onclick: () => onChoice(value) }, text)));

function textBox(name, attributes, onEnter, ...after) {
  const input = element("input", { "aria-label": attributes.placeholder, spellcheck: false, ...attributes });
  const onsubmit = (event) => {
    event.preventDefault();
    onEnter(input.value);
  };
  return element(name, { onsubmit }, input, ...after);
}

function rangePicker({ from, to, span, every, step, steps }) {
  const inputs = [from, to].map((time) =>
    element("input", { type: "datetime-local", value: moment(time), step: every % 60 ? 1 : 60, onchange() {
      const [start, end] = inputs.map((input) => secondsOf(input.value));
      if (start >= 0 && start < end) chooseRange(start, end);
    } }));
  const spans = Object.entries(SPANS).filter(([, seconds]) => !seconds || seconds > every);
  return [
    buttons("Range", spans, span, (span) => choose({ span, from: null, to: null, step: null })),
    element("label", "from", inputs[0]),
    element("label", "to", inputs[1]),
    element("select", { "aria-label": "Step", onchange: (event) => choose({ step: event.target.value }) },
      steps.map(([value, name]) => element("option", { value, selected: value === step || undefined }, `per ${name}`))),
  ];
}

export function controls({ range, group, quantile, ask }) {
  const items = current().getAll("item");
  return [
    range && rangePicker(range),
    quantile && buttons("Percentile", Object.entries(QUANTILES), quantile, (quantile) => choose({ quantile })),
    group && textBox("form.group", { type: "search", placeholder: "All groups", value: group.name ?? "",
      oninput: (event) => event.target.value || choose({ group: null }) },
    (name) => choose({ group: name ? encodeURIComponent(name) : null })),
    ask && textBox("form", { placeholder: ask, maxlength: 2000 },
      (item) => item && choose({ item: [item, ...items.filter((other) => other !== item)].slice(0, 10) }),
      element("button", "Ask")),
  ].flat().filter(Boolean);
}
