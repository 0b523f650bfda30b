// The server as a whole, all of it from INFO.

import { History, bars, meter } from "./charts.js";
import { bytes, card, count, duration, element, facts, figure, fill, table } from "./parts.js";

const exact = (value) => ({ estimate: value, low: value, high: value });
const histories = { items: new History(), commands: new History() };
let latest, rates, redraw;

/** Takes each status in turn, whichever view is open. Returns the header's summary. */
export function observe(status) {
  const before = latest?.info.run_id === status.info.run_id && status.at > latest.at ? latest : null;
  const rate = (read) => Math.round((read(status.info) - read(before.info)) / (status.at - before.at));
  rates = before && {
    items: rate((info) => info.total_items_processed),
    commands: rate((info) => info.total_commands_processed),
  };
  if (rates) for (const name in rates) histories[name].add(status.at, exact(rates[name]));
  latest = status;
  redraw?.();
  const { db0, used_memory } = status.info;
  return [rates && `${figure(rates.items)} items/s`, count(db0.keys, "key"), bytes(used_memory)]
    .filter(Boolean).join("  ·  ");
}

const tile = (title, value, note) => card(title, element("p.figure", value), element("p.note", note));
const health = (state, good) => element(state === good ? "span" : "strong.bad", state);

function memory(info) {
  const { used_memory: value, maxmemory: limit } = info;
  return card("Memory",
    meter({
      label: "Sketches and buffers", value, limit, text: bytes(value),
      limit_name: `limit ${bytes(limit)}`, alarm: value > 0.9 * limit,
    }),
    facts([["whole process", bytes(info.used_memory_rss)], ["keys expired", figure(info.expired_keys)]]));
}

function journal(info) {
  const saved = info.snapshot_bytes ? `${duration(info.snapshot_age_seconds)} ago` : "none yet";
  return card("Journal and snapshot", facts([
    ["journal", info.journal_mode],
    ["journal size", bytes(info.aof_current_size)],
    ["writes", health(info.writes_refused ? "refused" : "accepted", "accepted")],
    ["last snapshot", info.rdb_last_bgsave_status !== "ok" ? health("failed")
      : info.rdb_bgsave_in_progress ? "under way" : saved],
    ["snapshot size", info.snapshot_bytes ? bytes(info.snapshot_bytes) : "–"],
    ["changes since", figure(info.rdb_changes_since_last_save)],
  ]));
}

function replication(info) {
  const replicas = Object.keys(info).filter((name) => /^slave\d+$/.test(name)).map((name) => info[name]);
  const heard = info.master_last_io_seconds_ago;
  const primary = info.role !== "master" && facts([
    ["replica of", `${info.master_host}:${info.master_port}`],
    ["link", health(info.master_link_status, "up")],
    ["last heard", heard >= 0 ? `${duration(heard)} ago` : "–"],
    ["lag", `${figure(info.replication_lag_seconds)} s`],
  ]);
  // An offset counts the journal's frames, each a batch of writes.
  const behind = (frames) => (frames > 0 ? count(frames, "journal frame") : "nothing");
  const rows = replicas.map(({ ip, port, state, offset, lag }) =>
    [`${ip}:${port}`, state === "online" ? state : "copying", behind(info.master_repl_offset - offset),
      lag ? `${duration(lag)} ago` : "just now"]);
  const followers = rows.length > 0 && table(["replica", "state", "behind by", "last heard"], rows);
  return card("Replication", primary, info.master_link_error && element("p.bad", info.master_link_error), followers,
    !primary && !followers && element("p.nothing", "This is a primary with no replicas."));
}

function commands(info) {
  const rows = Object.keys(info).filter((name) => name.startsWith("cmdstat_"))
    .map((name) => ({ label: name.slice(8).toUpperCase(), ...exact(info[name].calls) }))
    .sort((a, b) => b.estimate - a.estimate).slice(0, 6);
  return card("Most used commands", element("div.brief", bars(rows)));
}

const welcome = () => card("No keys yet",
  element("p.faint", "Add something, and it appears in the list. For a server full of examples, run sketchd demo."),
  element("div.command", element("code", `sketchd cli --url ${latest.url} HLLADD visitors alice bob`)));

/** Returns the function that closes the view. */
export function showServer(main) {
  const [heading, tiles, details] = ["div.stack", "div.tiles", "div.pair"].map((name) => element(name));
  const plots = { items: element("div.plot.low"), commands: element("div.plot.low") };
  const charts = element("div.pair", card("Items a second", plots.items), card("Commands a second", plots.commands));
  redraw = () => {
    const { info } = latest;
    if (!heading.isConnected) main.replaceChildren(heading, tiles, charts, details);
    const role = info.role === "master" ? "primary" : "replica";
    fill(heading,
      element("div",
        element("div.heading", element("h1", "Server"), element("span.tag", role)),
        element("p.faint", `sketchd ${info.sketchd_version}, up ${duration(info.uptime_in_seconds)}. `
          + "All of this comes from INFO; times are UTC.")),
      !info.db0.keys && welcome());
    fill(tiles,
      tile("Items a second", figure(rates?.items), `${figure(info.total_items_processed)} in all`),
      tile("Commands a second", figure(rates?.commands), `${count(info.total_error_replies, "error")} in all`),
      tile("Keys", figure(info.db0.keys), `${figure(info.db0.expires)} with an expiry`),
      tile("Clients", figure(info.connected_clients), `of at most ${figure(info.maxclients)}`));
    fill(details, memory(info), journal(info), commands(info), replication(info));
    for (const name in plots) histories[name].draw(plots[name]);
  };
  document.title = "sketchd";
  if (latest) redraw();
  return () => (redraw = null);
}
