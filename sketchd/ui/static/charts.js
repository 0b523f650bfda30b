// Curves, drawn by Plotly, and bars and meters, which are plain elements. Plotly reads tags in its
// labels, so no key, group or item is ever handed to it.

import { element, figure, secondsOf } from "./parts.js";

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

const stamp = (time) => new Date(1000 * time).toISOString().slice(0, -1);

export const range = ({ low, high }) => (low === high ? "" : `${figure(low)} to ${figure(high)}`);

/** The band's outline: one closed shape for each run of points between gaps. */
function outline(x, points) {
  const runs = [[]];
  points.forEach((point, i) => (point ? runs.at(-1).push([x[i], point]) : runs.push([])));
  const corners = runs.filter((run) => run.length > 1).flatMap((run) => [
    ...run.map(([at, point]) => [at, point.high]),
    ...run.map(([at, point]) => [at, point.low]).reverse(),
    [null, null],
  ]);
  return { x: corners.map(([at]) => at), y: corners.map(([, y]) => y) };
}

/** A line in its band of error. `onRange(from, to)` hears of a drag along a time axis. */
export function curve(plot, { axis, x, points, x_title, may_be_log, live }, onRange) {
  const timed = axis === "time";
  const at = timed ? x.map(stamp) : x;
  const known = points.filter(Boolean);
  const least = Math.min(...known.map((point) => point.low));
  const most = Math.max(...known.map((point) => point.high));
  const log = may_be_log && least > 0 && most > 100 * least;
  const close = live && known.some(range); // from zero, the band would be too thin to see
  const alone = points.map((point, i) => point && !points[i - 1] && !points[i + 1]);
  const whisker = (side) => points.map((p, i) => (alone[i] ? Math.abs(p[side] - p.estimate) : null));
  const band = {
    ...outline(at, points), mode: "none", fill: "toself", fillcolor: colour("band"), hoverinfo: "skip",
  };
  const line = {
    x: at,
    y: points.map((point) => point?.estimate ?? null),
    text: points.map((point) => (point ? `<b>${figure(point.estimate)}</b> ${range(point)}` : "")),
    hovertemplate: "%{text}<extra></extra>",
    mode: "lines+markers",
    cliponaxis: false,
    line: { color: colour("accent"), width: 1.6 },
    marker: { size: alone.map((is) => (is || (!live && x.length < 32) ? 6 : 0)), opacity: 1, line: { width: 0 } },
    error_y: { array: whisker("high"), arrayminus: whisker("low"), symmetric: false, color: colour("band") },
  };
  const axes = { gridcolor: colour("line"), zeroline: false, automargin: true, ticklabelstandoff: 6 };
  const layout = {
    margin: { l: 44, r: 8, t: 6, b: 24 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: colour("faint") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("ink") } },
    dragmode: onRange ? "zoom" : false,
    xaxis: {
      ...axes, type: timed ? "date" : "category", showgrid: false, fixedrange: !onRange,
      ...(x_title && { title: { text: x_title, font: { size: 12 } } }), spikethickness: 1, spikecolor: colour("faint"),
      ...(timed && { nticks: Math.min(9, Math.round(plot.clientWidth / 90)), tickangle: 0 }),
      ...(timed && x.length === 1 && { tickvals: at, tickformat: "%b %-d, %Y, %H:%M" }),
      ...(live && { tickvals: undefined, range: [at[0], stamp(Math.max(x[0] + 30, x.at(-1)))], tickformat: "%H:%M:%S" }),
    },
    yaxis: {
      ...axes, fixedrange: true, type: log ? "log" : "linear", nticks: 6, rangemode: "tozero",
      ...(close && { range: [Math.max(0, 2 * least - most), 2 * most - least], tickformat: ",.15~g" }),
      ...(log && { dtick: most > 1e4 * least ? undefined : "D2", minorloglabels: "complete" }),
      ...(least >= 0 && most <= 0 && { range: [-0.02, 1], dtick: 1 }),
    },
  };
  const options = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };
  Plotly.react(plot, [band, line], layout, options);
  plot.removeAllListeners("plotly_relayout");
  plot.on("plotly_relayout", (change) => {
    const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (ends.every(Boolean)) onRange(...ends.map((end) => Math.max(0, secondsOf(end))));
  });
}

/** The last few minutes of one figure, as the page saw it. */
export class History {
  x = [];
  points = [];

  add(time, point) {
    if (time - this.x.at(-1) > 15) this.#push(time - 1, null); // the tab was hidden, or the server lost
    this.#push(time, point);
  }

  #push(time, point) {
    this.x = [...this.x.slice(-299), time];
    this.points = [...this.points.slice(-299), point];
  }

  draw(plot) {
    const { x, points } = this;
    if (x.length) curve(plot, { axis: "time", x, points, live: true });
  }
}

/** `linkOf(row)` gives the address of a row that can be chosen. */
export function bars(rows, linkOf, chosen) {
  const least = Math.min(0, ...rows.map((row) => row.low));
  const whole = Math.max(0, ...rows.map((row) => row.high)) - least || 1;
  const span = (from, to) => ({ style: {
    left: `${(100 * (Math.min(from, to) - least)) / whole}%`,
    width: `${(100 * Math.abs(to - from)) / whole}%`,
  } });
  return rows.map((row) => {
    const choice = row.id !== undefined && { href: linkOf(row), "aria-current": row.id === chosen || undefined };
    return element(choice ? "a.bar" : "div.bar", choice || {},
      element("span.clip", { title: row.label }, row.label),
      element("span.track",
        element("span.fill", span(0, row.estimate)),
        range(row) && element("span.range", span(row.low, row.high))),
      element("span.value", element("span", figure(row.estimate)), element("span.faint", range(row))));
  });
}

export function meter({ label, value, limit, text, limit_name, alarm }) {
  const share = (part) => `${(100 * part) / Math.max(value, limit)}%`;
  return element(alarm ? "div.meter.bad" : "div.meter",
    element("div.caption", element("span", `${label}: `, element("strong", text)), element("span.note", limit_name)),
    element("div.track",
      element("span.fill", { style: { width: share(value) } }),
      element("span.limit", { style: { left: share(limit) } })));
}
