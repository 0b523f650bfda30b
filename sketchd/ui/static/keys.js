// The list of keys. It holds a page or a few, however many keys the server has.

import { byId, count, element, figure, fill, get, link } from "./parts.js";

const PAGE = 100;
const FEW = 1000; // with no more keys than this, the list refreshes itself
const order = new Intl.Collator("en", { numeric: true });
let rows = new Map(), cursor = "0", total = 0, searches = 0, busy = false, stale = true;

export function drawKeys() {
  const open = new URLSearchParams(location.hash.slice(1)).get("key");
  byId("to-server").ariaCurrent = open === null ? "page" : null;
  fill(byId("keys"), [...rows.values()].map(({ id, name, family }) =>
    element("a", { href: link({ key: id }), title: name, "aria-current": id === open ? "page" : undefined },
      element("span.clip", name), element("span.tag", family))));
}

function summary() {
  const filtered = byId("search").value || byId("family").value;
  if (cursor !== "0") return filtered ? `The first ${figure(rows.size)} found` : `${figure(rows.size)} of ${count(total, "key")}`;
  if (!rows.size) return filtered ? "No key matches" : "No keys yet";
  return count(rows.size, "key") + (filtered ? " found" : "");
}

/** Finds `wanted` more keys, from the start unless `onward`. A newer search ends this one. */
async function search(onward = false, wanted = PAGE) {
  const mine = ++searches, query = { search: byId("search").value, family: byId("family").value };
  const earlier = onward ? [...rows] : [], found = [];
  const exactFirst = (a, b) => (b.name === query.search) - (a.name === query.search);
  let at = onward ? cursor : "0", visited = 0;
  [busy, stale] = [true, false];
  try {
    do {
      const page = await get("keys", { ...query, cursor: at });
      if (mine !== searches) return;
      found.push(...page.keys);
      found.sort((a, b) => exactFirst(a, b) || order.compare(a.name, b.name));
      rows = new Map([...earlier, ...found.map((row) => [row.id, row])]);
      at = cursor = page.cursor;
      visited += page.visited;
      if (total > FEW) {
        drawKeys();
        byId("found").textContent = `Searching, ${Math.min(99, Math.floor((100 * visited) / total))}%`;
        byId("more").hidden = true;
      }
    } while (at !== "0" && (found.length < wanted || total <= FEW));
    drawKeys();
    byId("found").textContent = summary();
    byId("more").hidden = cursor === "0";
  } catch (error) {
    if (mine !== searches) return;
    byId("found").textContent = error.status === 400 ? error.message : "Cannot list the keys";
    stale = error.status !== 400;
  }
  busy = false;
}

let searchedAt = 0;

/** Takes each status in turn. */
export function followKeys({ info, families, at }) {
  const select = byId("family");
  if (select.length === 1) select.append(...families.map((name) => element("option", name)));
  const changed = total !== info.db0.keys, wereFew = total <= FEW;
  total = info.db0.keys;
  stale ||= (wereFew || total <= FEW) && (changed || at - searchedAt > 5);
  if (stale && !busy) {
    searchedAt = at;
    search();
  } else if (changed && !busy && cursor !== "0") {
    byId("found").textContent = summary();
  }
}

let typing;
byId("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(search, 200);
};
byId("family").onchange = () => search();
byId("more").onclick = () => search(true);
