const $ = (id) => document.getElementById(id);
const PLANE_SIZE = 90;
const SURE = 0.9;
const COLOURS = { unworthy: [246, 233, 232], doubt: [247, 205, 105], crashworthy: [108, 194, 166], outside: [205, 210, 216] };

let card, model, design, rows;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const short = (value) => String(Number(value.toPrecision(4)));
const share = (parameter, value) => (value - parameter.min) / (parameter.max - parameter.min);
const percent = (value) => `${100 * value}%`;
const named = (name) => card.parameters.find((parameter) => parameter.name === name);

async function call(route, body = {}) {
  const response = await fetch(new URL(route, location.origin + location.pathname), {
    method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body),
  });
  const result = await response.json();
  if (!response.ok) throw new Error(result.error ?? response.statusText);
  return result;
}

function report(error) {
  $("problem").hidden = !error;
  $("problem").textContent = error?.message ?? "";
}

// While a slider is dragged, each view has one request under way and then asks for the latest design.
function coalesced(update) {
  let busy = false, again = false;
  return async () => {
    again = true;
    if (busy) return;
    for (busy = true; again;) {
      again = false;
      await update(model).catch(report);
    }
    busy = false;
  };
}

const showAnswer = coalesced(async (asked) => {
  const answer = await call("check", { model, design });
  if (asked !== model) return;
  const outside = answer.verdict === "out_of_domain";
  $("verdict").className = answer.verdict;
  $("verdict").textContent = answer.verdict.replaceAll("_", " ");
  $("chance").textContent = outside
    ? `The model has no grounds here: ${answer.governing.replaceAll("_", " ")}.`
    : `${(100 * answer.probability).toFixed(1)} % chance that a solver run meets every requirement.`;
  $("nearest").disabled = answer.verdict === "crashworthy";
  $("margins").replaceChildren(...(outside ? [] : card.requirements).map((requirement) => marginRow(requirement, answer)));
});

function marginRow({ name, min, max, unit }, answer) {
  const margin = answer.margins[name];
  const length = Math.min(Math.abs(margin) / (Math.max(Math.abs(min), Math.abs(max)) || 1), 0.5);
  const bar = element("i");
  Object.assign(bar.style, { width: percent(length), marginLeft: percent(margin < 0 ? 0.5 - length : 0.5) });
  const rule = `${min === null ? "" : `${min} ≤ `}${name}${max === null ? "" : ` ≤ ${max}`}`;
  const className = `${margin < 0 ? "violated" : ""} ${name === answer.governing ? "governing" : ""}`;
  const cells = [rule, bar, `${margin > 0 ? "+" : ""}${short(margin)} ${unit}`];
  return element("tr", { className }, ...cells.map((content) => element("td", {}, content)));
}

const showIntervals = coalesced(async (asked) => {
  const intervals = await call("intervals", { model, design });
  if (asked !== model) return;
  for (const parameter of card.parameters) {
    rows.get(parameter).bands.replaceChildren(...intervals[parameter.name].map(([low, high]) => {
      const band = element("i", { title: `${short(low)} to ${short(high)}` });
      Object.assign(band.style, { left: percent(share(parameter, low)), right: percent(1 - share(parameter, high)) });
      return band;
    }));
  }
});

const showPlane = coalesced(async () => {
  const { probabilities } = await call("plane", { model, design, x: $("x").value, y: $("y").value, size: PLANE_SIZE });
  const image = new ImageData(PLANE_SIZE, PLANE_SIZE);
  probabilities.reverse().flat().forEach((p, pixel) => {
    const sure = p < 0 ? COLOURS.outside : p < 0.5 ? COLOURS.unworthy : COLOURS.crashworthy;
    const doubt = p < 0 ? 0 : 4 * p * (1 - p);
    image.data.set([...sure.map((value, k) => value + doubt * (COLOURS.doubt[k] - value)), 255], 4 * pixel);
  });
  Object.assign($("canvas"), { width: PLANE_SIZE, height: PLANE_SIZE }).getContext("2d").putImageData(image, 0, 0);
});

function move(changes) {
  design = { ...design, ...changes };
  report(null);
  for (const [{ name }, { slider, number }] of rows) slider.value = number.value = design[name];
  for (const [axis, side] of [["x", "left"], ["y", "top"]]) {
    const parameter = named($(axis).value);
    const position = Math.min(Math.max(share(parameter, design[parameter.name]), 0), 1);
    $("marker").style[side] = percent(axis === "x" ? position : 1 - position);
    const ticks = [parameter.min, (parameter.min + parameter.max) / 2, parameter.max];
    $(`${axis}-ticks`).replaceChildren(...ticks.map((value) => element("span", {}, short(value))));
  }
  showAnswer();
  showIntervals();
  showPlane();
}

function valueAt({ min, max, step }, position) {
  const offset = Math.min(Math.max(position, 0), 1) * (max - min);
  const spacing = step || 10 ** Math.floor(Math.log10(max - min) - 2);
  return Number((min + spacing * Math.min(Math.round(offset / spacing), Math.floor((max - min) / spacing + 1e-9))).toPrecision(12));
}

function parameterRow(parameter) {
  const { name, min, max, step, unit } = parameter;
  const slider = element("input", { type: "range", min, max, step: step || "any", ariaLabel: name });
  const number = element("input", { type: "number", step: "any", ariaLabel: `${name} value` });
  const hold = element("input", { type: "checkbox", ariaLabel: `hold ${name}` });
  const bands = element("div", { className: "bands" });
  slider.oninput = () => move({ [name]: valueAt(parameter, share(parameter, slider.valueAsNumber)) });
  number.onchange = () => move(Number.isFinite(number.valueAsNumber) ? { [name]: number.valueAsNumber } : {});
  rows.set(parameter, { slider, number, hold, bands });
  return element("div", { className: "parameter" },
    element("b", {}, unit ? `${name} (${unit})` : name), element("label", {}, hold, " hold"), number,
    element("div", { className: "track" }, bands, slider));
}

// A crashworthy one where there is any: from the middle of the ranges, there is often no green in sight.
function firstDesign({ name, version, parameters }) {
  const middle = Object.fromEntries(parameters.map((parameter) => [parameter.name, valueAt(parameter, 0.5)]));
  return call("nearest", { model: `${name}/${version}`, design: middle, min_probability: SURE })
    .then((found) => found.design, () => middle);
}

async function openModel() {
  const chosen = $("model").value;
  const described = await call("describe", { model: chosen });
  const first = await firstDesign(described);
  if (chosen !== $("model").value) return;
  card = described;
  model = `${card.name}/${card.version}`;
  rows = new Map();
  $("about").textContent = `version ${card.version}, from ${card.runs} solver runs`;
  $("parameters").replaceChildren(...card.parameters.map(parameterRow));
  for (const axis of ["x", "y"]) $(axis).replaceChildren(...card.parameters.map(({ name }) => new Option(name, name)));
  $("y").selectedIndex = Math.min(1, card.parameters.length - 1);
  design = {};
  move(first);
}

async function jump() {
  const fixed = [...rows].filter(([, { hold }]) => hold.checked).map(([{ name }]) => name);
  move((await call("nearest", { model, design, fixed, min_probability: SURE })).design);
}

async function start() {
  const names = Object.entries(await call("models")).flatMap(([name, aliases]) =>
    Object.keys(aliases).sort((a, b) => (b === "champion") - (a === "champion")).map((alias) => `${name}@${alias}`));
  if (!names.length) throw new Error("No model is served yet. Train one with `crashworthy train`.");
  $("model").replaceChildren(...names.map((name) => new Option(name, name)));
  await openModel();
}

$("model").onchange = () => openModel().catch(report);
$("nearest").onclick = () => jump().catch(report);
$("x").onchange = $("y").onchange = () => move({});
$("map").onpointerdown = $("map").onpointermove = (event) => {
  if (!event.buttons || !card) return;
  const { left, bottom, width, height } = $("map").getBoundingClientRect();
  const [x, y] = [named($("x").value), named($("y").value)];
  move({ [y.name]: valueAt(y, (bottom - event.clientY) / height), [x.name]: valueAt(x, (event.clientX - left) / width) });
};
start().catch(report);
