// Polls the server's status, and opens the view that the address names.

import { showKey } from "./key.js";
import { drawKeys, followKeys } from "./keys.js";
import { byId, get, repeat } from "./parts.js";
import { observe, showServer } from "./server.js";

const main = document.querySelector("main");
let view;

function route() {
  const key = new URLSearchParams(location.hash.slice(1)).get("key");
  drawKeys();
  if (view?.key === key) return view.refresh?.();
  view?.close();
  for (const plot of main.querySelectorAll(".plot")) Plotly.purge(plot);
  main.replaceChildren();
  view = { key, ...(key === null ? { close: showServer(main) } : showKey(main)) };
}

async function poll() {
  const status = await get("status").catch((error) => error), lost = status instanceof Error;
  document.body.classList.toggle("lost", lost);
  byId("lost").hidden = !lost;
  byId("state").textContent = lost ? "no answer" : "live";
  if (lost) {
    byId("lost-what").textContent = status.status ? "The server does not answer." : "This page's program has stopped.";
    byId("lost-why").textContent = status.message;
    byId("pulse").textContent = "";
  } else {
    byId("address").textContent = status.url;
    byId("pulse").textContent = observe(status);
    followKeys(status);
  }
}

addEventListener("hashchange", route);
route();
repeat(1, poll);
