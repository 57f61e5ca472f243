// Draws the numbers of figures.py. The colours are Okabe and Ito's, as in the other plots.
"use strict";

const figures = JSON.parse(document.getElementById("figures").textContent);
const PHASE_COLOURS = { a: "#0072B2", b: "#D55E00", c: "#009E73" };
const PHASE_SYMBOLS = { a: "circle", b: "square", c: "triangle-up" };
const MOST_BARS = 40;
let marked = null; // the bus that a row of a table has led to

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

// `apart` has the buses that are not on the colour scale. They differ in shape, not in colour alone.
function drawMap(feeder, buses, labels, marker, apart) {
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
      name: "buses", ...at(buses), hoverinfo: "text", showlegend: false, meta: "buses",
      marker: { size, colorscale: "Viridis", ...marker },
      text: buses.map((bus, i) => `bus ${text(feeder.buses[bus])}<br>${labels[i]}`),
    },
    ...apart.filter((one) => one.buses.length).map(({ name, buses, symbol, color, grow = 0, notes }) => ({
      name, ...at(buses), hoverinfo: notes ? "text" : "skip", marker: { symbol, size: Math.max(size, 6) + grow, color },
      text: notes && buses.map((bus, i) => `bus ${text(feeder.buses[bus])}<br>${notes[i]}`),
    })),
  ];
  const annotations = marked === null ? [] : [{
    x: feeder.x[marked], y: feeder.y[marked], text: `bus ${text(feeder.buses[marked])}`,
    arrowwidth: 2, ax: 40, ay: -45, standoff: 5, bgcolor: "white", bordercolor: "black",
  }];
  const yaxis = feeder.toScale ? { visible: false, scaleanchor: "x" } : { visible: false };
  const layout = { height: 560, dragmode: "pan", xaxis: { visible: false }, yaxis, legend: { orientation: "h", itemsizing: "constant" } };
  Object.assign(layout, { annotations, showlegend: true, uirevision: `map ${marked}` });
  return draw("map", traces, { ...layout, margin: { t: 30, r: 10, b: 10, l: 10 } });
}

const deadOf = (buses) => ({ name: "dead", buses, symbol: "x", color: "#D55E00", notes: buses.map(() => "dead") });

function drawVoltageMap(view, vm, step) {
  const worst = new Map();
  const labels = new Map();
  view.bus.forEach((bus, i) => {
    if (!worst.has(bus) || Math.abs(vm[i] - 1) > Math.abs(worst.get(bus) - 1)) worst.set(bus, vm[i]);
    labels.set(bus, [...(labels.get(bus) ?? []), `${text(view.phase[i])}: ${vm[i].toFixed(4)} pu`]);
  });
  const buses = [...worst.keys()].sort((a, b) => Math.abs(worst.get(a) - 1) - Math.abs(worst.get(b) - 1));
  const colorbar = { title: { text: "voltage of the worst phase (pu)", side: "right" } };
  const marker = { color: buses.map((bus) => worst.get(bus)), colorbar, ...scaleOf(view) };
  const [lows, highs] = view.bounds;
  const isOutside = (i) => vm[i] < (lows[i] ?? 0) - 1e-5 || vm[i] > (highs[i] ?? Infinity) + 1e-5;
  const outside = [...new Set(pick(view.bus, upTo(vm.length).filter(isOutside)))];
  return drawMap(view.feeder, buses, buses.map((bus) => labels.get(bus).join("<br>")), marker, [
    deadOf(view.feeder.cutOff.filter((bus) => !worst.has(bus))),
    { name: "voltage outside its limits", buses: outside, symbol: "circle-open", color: "#D55E00", grow: 5 },
    { name: "overloaded branch", buses: view.overloads[step], symbol: "triangle-up-open", color: "#D55E00", grow: 7 },
  ]);
}

// One scale for all steps, so that a colour keeps its meaning; and never so narrow as to show noise.
function scaleOf({ vm, perUnit }) {
  const ends = (best) => vm.reduce((all, step) => step.reduce((a, b) => best(a, b), all), vm[0][0]) / perUnit;
  const [low, high] = [ends(Math.min), ends(Math.max)];
  const more = Math.max(0.01 - (high - low), 0) / 2;
  return { cmin: low - more, cmax: high + more };
}

function drawProfile(view, vm) {
  const km = pick(view.feeder.km, view.bus);
  const traces = [...new Set(view.fedBy)].sort().flatMap((phase) => {
    const own = upTo(vm.length).filter((i) => view.fedBy[i] === phase);
    const color = PHASE_COLOURS[phase[0]] ?? "#999999";
    const pairs = own.filter((i) => view.upstream[i] >= 0).map((i) => [view.upstream[i], i]);
    const dots = {
      name: `phase ${text(phase)}`, legendgroup: phase, x: pick(km, own), y: pick(vm, own), hoverinfo: "text",
      mode: "markers", marker: { color, symbol: PHASE_SYMBOLS[phase[0]] ?? "cross", size: dotSize(vm.length) / 1.4 },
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
  const series = [["import", "#0072B2", "solid"], ["load", "#D55E00", "dash"], ["generation", "#009E73", "dot"]];
  const traces = series.map(([name, color, dash]) => ({
    name, x: totals.hour, y: totals[`${name}_kw`], mode: "lines", line: { color, dash, shape: "hv" },
  }));
  const now = { type: "line", yref: "paper", x0: hours[step], x1: hours[step], y0: 0, y1: 1, line: { width: 1 } };
  return draw("totals", traces, { shapes: [now], xaxis: titled("time (h)"), yaxis: titled("power (kW)") });
}

// Fills a menu, and returns its choice: the one that is wanted, or else the one that it has.
function offer(id, names, wanted) {
  const menu = document.getElementById(id);
  const chosen = Math.min(wanted ?? menu.selectedIndex, names.length - 1);
  menu.replaceChildren(...names.map((name) => new Option(name)));
  menu.selectedIndex = chosen;
  menu.parentElement.hidden = names.length < 2;
  menu.onchange = () => drawResult();
  return chosen;
}

function drawResult(wantedView, wantedStep) {
  const view = figures.views[offer("view", figures.views.map((one) => one.name), wantedView)];
  const step = offer("step", view.steps, wantedStep);
  document.getElementById("omitted").textContent = view.omitted ? `${view.omitted} steps are left out, for size.` : "";
  document.getElementById("why").textContent = step === view.opens ? view.why : "";
  const vm = view.vm[step].map((value) => value / view.perUnit);
  return Promise.all([
    drawVoltageMap(view, vm, step), drawProfile(view, vm), drawDispatch(view.dispatch, step), drawTotals(view, step),
  ]);
}

function drawHosting({ feeder, bus, kw, isUnlimited, limitedBy, range }) {
  const where = (test) => upTo(bus.length).filter(test);
  const order = where((i) => kw[i] > 0).sort((a, b) => kw[b] - kw[a]);
  const label = (i) => (isUnlimited[i] ? "no limit" : kw[i] === null ? "no figure" : `${kw[i]} kW<br>${text(limitedBy[i])}`);
  const apart = (name, own, symbol, color) => ({ name, buses: pick(bus, own), symbol, color, grow: 2, notes: own.map(label) });
  const [cmin, cmax] = range.map(Math.log10);
  const ticks = upTo(5).map((i) => Number((10 ** (cmin + ((cmax - cmin) * (i + 0.1)) / 4.2)).toPrecision(2)));
  const ticktext = ticks.map(String);
  if (kw.some((value) => value > 1.001 * range[1])) ticktext[4] += " or more";
  if (kw.some((value) => value > 0 && value < 0.999 * range[0])) ticktext[0] += " or less";
  const colorbar = { title: { text: "hosted (kW)", side: "right" }, tickvals: ticks.map(Math.log10), ticktext };
  const marker = { color: order.map((i) => Math.log10(kw[i])), cmin, cmax, colorbar };
  const none = where((i) => kw[i] === 0);
  const along = (own, more) => ({
    x: pick(feeder.km, pick(bus, own)), mode: "markers", hoverinfo: "text",
    text: own.map((i) => `bus ${text(feeder.buses[bus[i]])}<br>${label(i)}`), ...more,
  });
  const size = dotSize(bus.length) / 1.3;
  const traces = [along(order, { y: pick(kw, order), showlegend: false, marker: { color: "#0072B2", size } })];
  const axes = { xaxis: titled("distance from the source (km)"), yaxis: { ...titled("hosted (kW)"), type: "log" } };
  if (none.length) { // a logarithmic axis has no zero, so those get a strip of their own
    const style = { color: "#D55E00", symbol: "triangle-down", size };
    traces.push(along(none, { y: none.map(() => 0), yaxis: "y2", name: "hosts nothing", marker: style }));
    axes.yaxis.domain = [0.12, 1];
    axes.yaxis2 = { domain: [0, 0.08], tickvals: [0], zeroline: false };
    axes.xaxis.anchor = "y2";
  }
  return Promise.all([
    drawMap(feeder, pick(bus, order), order.map(label), marker, [
      deadOf(feeder.cutOff),
      apart("hosts nothing", none, "triangle-down", "#D55E00"),
      apart("no limit", where((i) => isUnlimited[i]), "star", "black"),
      apart("no figure", where((i) => kw[i] === null && !isUnlimited[i]), "circle-open", "#666666"),
    ]),
    draw("profile", traces, axes),
  ]);
}

const show = (view, step) => (figures.hosting ? drawHosting(figures.hosting) : drawResult(view, step));

for (const row of document.querySelectorAll("tr[data-place]")) {
  const [view, step, bus] = row.dataset.place.split(",").map(Number);
  row.onclick = () => {
    marked = bus;
    show(view, step).then(() => document.getElementById("map").scrollIntoView());
  };
  row.onkeydown = (event) => event.key === "Enter" && row.onclick();
}

show(figures.opens, figures.views?.[figures.opens].opens).then(() => {
  document.body.dataset.drawn = "true";
});
