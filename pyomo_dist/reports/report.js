// Draws the numbers of figures.py. The colours are Okabe and Ito's, as in the other plots.
"use strict";

const figures = JSON.parse(document.getElementById("figures").textContent);
const PHASE_COLOURS = { a: "#0072B2", b: "#D55E00", c: "#009E73" };
const MOST_BARS = 40;

// Plotly reads a little HTML in every label, so a user's name must be escaped.
const text = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const pick = (values, places) => places.map((i) => values[i]);
const upTo = (count) => [...Array(count).keys()];
const titled = (title) => ({ title: { text: title }, zeroline: false, automargin: true });
const dotSize = (count) => Math.max(4, Math.min(12, 130 / Math.sqrt(count)));

function draw(id, traces, layout) {
  document.getElementById(id).parentElement.hidden = false;
  const usual = { height: 380, margin: { t: 30, r: 10, b: 45, l: 60 }, hovermode: "closest", uirevision: id };
  const config = {
    displaylogo: false,
    responsive: true,
    scrollZoom: id === "map",
    modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"],
  };
  return Plotly.react(id, traces, { ...usual, ...layout }, config);
}

// Many separate lines as one trace, which is far quicker than a trace for each.
function lines(pairs, x, y, line) {
  const broken = (values) => pairs.flatMap(([one, other]) => [values[one], values[other], null]);
  return { x: broken(x), y: broken(y), mode: "lines", line, hoverinfo: "skip", showlegend: false };
}

function drawMap(feeder, buses, labels, marker, dead) {
  const size = dotSize(feeder.buses.length);
  const at = (places) => ({ x: pick(feeder.x, places), y: pick(feeder.y, places), mode: "markers" });
  const middle = (values) => feeder.open.map(([one, other]) => (values[one] + values[other]) / 2);
  const traces = [
    lines(feeder.closed, feeder.x, feeder.y, { color: "#9aa5b0", width: 1 }),
    lines(feeder.open, feeder.x, feeder.y, { color: "#444", width: 1, dash: "dash" }),
    {
      name: "open switch", x: middle(feeder.x), y: middle(feeder.y), mode: "markers", hoverinfo: "skip",
      marker: { symbol: "diamond-open", size: size + 10, color: "black" },
    },
    {
      name: "source", ...at(feeder.sources), hoverinfo: "skip",
      marker: { symbol: "square-open", size: 17, color: "black" },
    },
    {
      name: "dead", ...at(dead), hoverinfo: "text", marker: { symbol: "x", size, color: "#D55E00" },
      text: pick(feeder.buses, dead).map((bus) => `bus ${text(bus)}<br>dead`),
    },
    {
      name: "buses", ...at(buses), hoverinfo: "text", showlegend: false,
      marker: { size, colorscale: "Viridis", ...marker },
      text: buses.map((bus, i) => `bus ${text(feeder.buses[bus])}<br>${labels[i]}`),
    },
  ];
  const yaxis = feeder.toScale ? { visible: false, scaleanchor: "x" } : { visible: false };
  const layout = { height: 560, dragmode: "pan", xaxis: { visible: false }, yaxis, legend: { orientation: "h" } };
  return draw("map", traces, { ...layout, margin: { t: 30, r: 10, b: 10, l: 10 } });
}

function drawVoltageMap(view, vm) {
  const worst = new Map();
  const labels = new Map();
  view.bus.forEach((bus, i) => {
    if (!worst.has(bus) || Math.abs(vm[i] - 1) > Math.abs(worst.get(bus) - 1)) worst.set(bus, vm[i]);
    labels.set(bus, [...(labels.get(bus) ?? []), `${text(view.phase[i])}: ${vm[i].toFixed(4)} pu`]);
  });
  const buses = [...worst.keys()].sort((a, b) => Math.abs(worst.get(a) - 1) - Math.abs(worst.get(b) - 1));
  const colorbar = { title: { text: "voltage of the worst phase (pu)", side: "right" } };
  const marker = { color: buses.map((bus) => worst.get(bus)), colorbar };
  const dead = view.feeder.cutOff.filter((bus) => !worst.has(bus));
  return drawMap(view.feeder, buses, buses.map((bus) => labels.get(bus).join("<br>")), marker, dead);
}

function drawProfile(view, vm) {
  const km = pick(view.feeder.km, view.bus);
  const traces = [...new Set(view.fedBy)].sort().flatMap((phase) => {
    const own = upTo(vm.length).filter((i) => view.fedBy[i] === phase);
    const color = PHASE_COLOURS[phase[0]] ?? "#999999";
    const pairs = own.filter((i) => view.upstream[i] >= 0).map((i) => [view.upstream[i], i]);
    const dots = {
      name: `phase ${text(phase)}`, legendgroup: phase, x: pick(km, own), y: pick(vm, own), hoverinfo: "text",
      mode: "markers", marker: { color, size: dotSize(vm.length) / 1.6 },
      text: own.map((i) => `bus ${text(view.feeder.buses[view.bus[i]])}, ${text(view.phase[i])}<br>${vm[i].toFixed(4)} pu`),
    };
    return [{ ...lines(pairs, km, vm, { color, width: 1 }), legendgroup: phase }, dots];
  });
  const near = view.limits.filter((limit) => vm.some((value) => Math.abs(value - limit) < 0.03));
  const shapes = near.map((y) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { dash: "dash", width: 1 },
  }));
  return draw("profile", traces, { shapes, xaxis: titled("distance from the source (km)"), yaxis: titled("voltage (pu)") });
}

function drawDispatch({ units, p_kw, q_kvar }, step) {
  if (!units.length) return null;
  const size = (i) => Math.hypot(p_kw[step][i], q_kvar[step][i]);
  const shown = upTo(units.length).sort((a, b) => size(b) - size(a)).slice(0, MOST_BARS).sort((a, b) => a - b);
  const bars = (name, values, color) => ({
    type: "bar", name, x: pick(units, shown).map(text), y: pick(values[step], shown), marker: { color },
  });
  const xaxis = { ...titled(units.length > MOST_BARS ? `the ${MOST_BARS} largest of ${units.length} units` : ""), type: "category" };
  return draw("dispatch", [bars("kW", p_kw, "#0072B2"), bars("kvar", q_kvar, "#E69F00")], { xaxis, yaxis: titled("output") });
}

function drawTotals({ totals, hours }, step) {
  if (totals.hour.length < 2) return null;
  const series = { import: "#0072B2", load: "#D55E00", generation: "#009E73" };
  const traces = Object.entries(series).map(([name, color]) => ({
    name, x: totals.hour, y: totals[`${name}_kw`], mode: "lines", line: { color, shape: "hv" },
  }));
  const now = { type: "line", yref: "paper", x0: hours[step], x1: hours[step], y0: 0, y1: 1, line: { width: 1 } };
  return draw("totals", traces, { shapes: [now], xaxis: titled("time (h)"), yaxis: titled("power (kW)") });
}

function offer(id, names) {
  const menu = document.getElementById(id);
  const chosen = Math.min(Math.max(menu.selectedIndex, 0), names.length - 1);
  menu.replaceChildren(...names.map((name) => new Option(name)));
  menu.selectedIndex = chosen;
  menu.parentElement.hidden = names.length < 2;
  menu.onchange = drawResult;
  return chosen;
}

function drawResult() {
  const view = figures.views[offer("view", figures.views.map((one) => one.name))];
  const step = offer("step", view.steps);
  document.getElementById("omitted").textContent = view.omitted ? `${view.omitted} steps are left out, for size.` : "";
  const vm = view.vm[step].map((value) => value / view.perUnit);
  return Promise.all([
    drawVoltageMap(view, vm), drawProfile(view, vm), drawDispatch(view.dispatch, step), drawTotals(view, step),
  ]);
}

function drawHosting({ feeder, bus, kw, limitedBy, range }) {
  const order = upTo(bus.length).sort((a, b) => (kw[b] ?? 1e30) - (kw[a] ?? 1e30));
  const labels = order.map((i) => (kw[i] === null ? "no limit" : `${kw[i]} kW<br>${text(limitedBy[i])}`));
  const [cmin, cmax] = range.map(Math.log10);
  const ticks = upTo(5).map((i) => Number((10 ** (cmin + ((cmax - cmin) * (i + 0.1)) / 4.2)).toPrecision(2)));
  const colorbar = { title: { text: "hosted (kW)", side: "right" }, tickvals: ticks.map(Math.log10), ticktext: ticks };
  const color = order.map((i) => Math.log10(Math.max(kw[i] ?? range[1], range[0])));
  const dots = {
    x: pick(feeder.km, pick(bus, order)), y: pick(kw, order), mode: "markers", hoverinfo: "text",
    marker: { color: "#0072B2", size: dotSize(bus.length) / 1.3 },
    text: order.map((i, place) => `bus ${text(feeder.buses[bus[i]])}<br>${labels[place]}`),
  };
  const axes = { xaxis: titled("distance from the source (km)"), yaxis: { ...titled("hosted (kW)"), type: "log" } };
  return Promise.all([
    drawMap(feeder, pick(bus, order), labels, { color, cmin, cmax, colorbar }, feeder.cutOff),
    draw("profile", [dots], axes),
  ]);
}

(figures.hosting ? drawHosting(figures.hosting) : drawResult()).then(() => {
  document.body.dataset.drawn = "true";
});
