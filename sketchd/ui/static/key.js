// One key: its pictures, as view.py describes them, and its facts.

import { History, bars, curve, meter, range } from "./charts.js";
import { chooseRange, controls, linkWith } from "./controls.js";
import { bytes, card, duration, element, facts, figure, fill, get, moment, repeat, table } from "./parts.js";

const headline = (answer, scope) =>
  element("p.figure", figure(answer.estimate), element("span.faint", [range(answer), scope].filter(Boolean).join(", ")));

/** A card that lasts across refreshes, so that its plot is updated and not rebuilt. */
class Picture {
  caption = element("div.caption");
  body = element("div");
  plot = element("div.plot");
  code = element("code");
  history = new History();
  copy = element("button", { onclick: () => this.#copy() }, "Copy");
  card = element("section.card", this.caption, this.body, this.plot, element("div.command", this.code, this.copy));

  async #copy() {
    await navigator.clipboard.writeText(this.code.textContent);
    this.copy.textContent = "Copied";
    setTimeout(() => (this.copy.textContent = "Copy"), 1500);
  }

  draw(picture, group) {
    const { kind, title, note, rows } = picture, state = JSON.stringify([picture, group]);
    if (state === this.drawn && kind !== "number") return;
    this.drawn = state;
    fill(this.caption, element("h2", title), kind !== "empty" && element("p.note", note));
    fill(this.code, picture.commands.join("\n"));
    this.plot.hidden = kind !== "curve" && kind !== "number";
    this.body.hidden = kind === "curve" && !picture.whole;
    if (kind === "curve") {
      fill(this.body, picture.whole && headline(picture.whole, "over the whole range"));
      curve(this.plot, picture, picture.axis === "time" ? chooseRange : undefined);
    } else if (kind === "number") {
      fill(this.body, headline(picture));
      this.history.add(Date.now() / 1000, picture);
      this.history.draw(this.plot);
    } else if (kind === "figure") {
      fill(this.body, headline(picture));
    } else if (kind === "empty" || !rows.length) {
      fill(this.body, element("p.nothing", kind === "empty" ? note : "Nothing here yet."));
    } else if (kind === "bars") {
      fill(this.body, bars(rows, ({ id }) => linkWith({ group: id === group ? null : id }), group));
    } else {
      fill(this.body, kind === "meters" ? rows.map(meter) : table(picture.columns, rows));
    }
  }
}

function fact([name, value]) {
  if (name === "bytes") return ["memory", bytes(value)];
  if (["first", "last", "time"].includes(name) && value !== null) return [name, moment(value).replace("T", " ")];
  const text = name === "seed" ? String(value) : value?.constructor === Object ? JSON.stringify(value) : figure(value);
  return [name.replaceAll("_", " "), text];
}

/** Returns `refresh`, for when the choices change, and `close`. */
export function showKey(main) {
  const [heading, bar, gallery, details] = ["div", "div.controls", "div.stack", "div"].map((name) => element(name));
  const pictures = [];
  let open = true, requests = 0, drawnControls;

  function draw(key) {
    if (!heading.isConnected) main.replaceChildren(heading, bar, gallery, details);
    document.title = `${key.name} · sketchd`;
    const expiry = key.ttl >= 0 ? ` · expires in ${duration(key.ttl)}` : "";
    fill(heading,
      element("div.heading", element("h1", key.name), element("span.tag", key.facts.type)),
      element("p.faint", key.title + expiry));
    const wanted = JSON.stringify(key.controls) + location.hash;
    const focus = bar.contains(document.activeElement) && document.activeElement;
    const editing = focus?.type === "datetime-local" || (focus?.tagName === "INPUT" && focus.value !== focus.defaultValue
      && drawnControls.endsWith(location.hash));
    if (wanted !== drawnControls && !editing) {
      const inputs = () => [...bar.querySelectorAll("input, select, button")], place = inputs().indexOf(focus);
      bar.replaceChildren(...controls(key.controls));
      inputs()[place]?.focus();
      drawnControls = wanted;
    }
    for (const spare of pictures.splice(key.pictures.length)) {
      Plotly.purge(spare.plot);
      spare.card.remove();
    }
    key.pictures.forEach((picture, i) => {
      if (!pictures[i]) gallery.append((pictures[i] = new Picture()).card);
      pictures[i].draw(picture, key.controls.group?.id);
    });
    fill(details, card("Facts, from DESCRIBE", facts(Object.entries(key.facts).map(fact))));
  }

  async function refresh() {
    const mine = ++requests, wanted = () => open && mine === requests;
    const key = await get("key", location.hash.slice(1)).catch((error) => error);
    if (!wanted()) return;
    if (!(key instanceof Error)) return draw(key);
    if (key.status === 503 || key.status === 0) return; // the banner says so
    const title = key.status === 404 ? "There is no such key" : "This cannot be shown";
    fill(main, card(title, element("p.faint", key.message)));
  }

  repeat(2, refresh, () => open);
  return { refresh, close: () => (open = false) };
}
