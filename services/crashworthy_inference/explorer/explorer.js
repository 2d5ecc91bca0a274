import { curveCaption, curvePicture, runTable } from "./curves.js";
import { limitFields } from "./limits.js";
import { element, listed, parameterRow, percent, position, rounded, short, valueAt, valueOf } from "./parameters.js";

const $ = (id) => document.getElementById(id);
const PLANE_SIZE = 90;
const SURE = 0.9;
const MOST_TICKS = 12;
// From so many parameters on, the page has a long column for them; and then one line for each, with a search field.
const TALL = 4, MANY = 10;
const COLOURS = { unworthy: [246, 233, 232], doubt: [247, 205, 105], crashworthy: [108, 194, 166], outside: [205, 210, 216] };

// A model of an earlier release predicts no curves and takes no other limits.
let card, model, design, rows, whatIf, hasCurves, hasResponses;

const named = (name) => card.parameters.find((parameter) => parameter.name === name);
const held = () => [...rows].filter(([, { hold }]) => hold.checked).map(([name]) => name);
const question = () => ({ model, design, limits: whatIf.checked() });
const designOf = (parameters, value) => Object.fromEntries(parameters.map((parameter) => [parameter.name, value(parameter)]));

async function call(route, body = {}) {
  const response = await fetch(new URL(route, location.origin + location.pathname), {
    method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body),
  });
  const result = await response.json();
  if (!response.ok) throw Object.assign(new Error(result.error ?? response.statusText), { status: response.status });
  return result;
}

function report(error) {
  $("problem").hidden = !error;
  $("problem").textContent = error?.message ?? "";
}

// While a slider is dragged, each view has one request under way and then asks for the latest design. Until it has
// that answer it is marked as busy. If none comes, `failed` must clear it, since what it shows is for another design.
function coalesced(view, ask, show, failed) {
  let busy = false, again = false;
  return async () => {
    again = true;
    if (busy) return;
    $(view).ariaBusy = busy = true;
    while (again) {
      again = false;
      const asked = model;
      try {
        const result = await ask();
        if (asked === model) show(result);
      } catch (error) {
        failed();
        report(error);
      }
    }
    $(view).ariaBusy = busy = false;
  };
}

const showAnswer = coalesced("answer", () => call("check", { ...question(), responses: hasResponses }), (answer) => {
  const outside = answer.verdict === "out_of_domain";
  showVerdict(answer.verdict, outside ? whyOutside(answer.governing) : `${chance(answer.probability)} chance that a solver run meets every requirement.${caveat(answer)}`);
  $("margins").replaceChildren(...(outside ? [] : marginRows(answer)));
}, () => {
  showVerdict("no_answer", "");
  $("margins").replaceChildren();
});

function caveat({ certified }) {
  if (!whatIf.limits()) return "";
  return ` The model was trained for other limits${"certified_threshold" in card.metrics && !certified ? ", and its certificate does not cover these" : ""}.`;
}

const showCurves = coalesced("picture", async () => (hasCurves ? call("curves", question()) : null), (found) => {
  if (!found) return;
  const names = Object.keys(found.curves), name = names.includes($("curve").value) ? $("curve").value : names[0];
  $("runs").hidden = !found.runs.length;
  $("run-table").replaceChildren(...runTable(found.runs, card, move));
  if (!name) return showPicture([], "There is no curve for a design that is out of the domain.");
  if (!$("curve").length) $("curve").replaceChildren(...names.map((each) => new Option(each, each)));
  $("curves").hidden = false;
  showPicture([curvePicture(name, found.curves[name], whatIf.requirements(), found.answer)], curveCaption(found.curves[name], card.requirements));
}, () => {
  showPicture([], "");
  $("run-table").replaceChildren();
});

function showPicture(pictures, caption) {
  $("picture").replaceChildren(...pictures);
  $("caption").textContent = caption;
}

function showVerdict(verdict, text) {
  Object.assign($("verdict"), { className: verdict, textContent: verdict.replaceAll("_", " ") });
  $("chance").textContent = text;
  $("nearest").disabled = verdict === "crashworthy";
}

// A model is never certain, so nothing is rounded to 0 or to 100.
const chance = (p) => (p > 0.999 ? "Over 99.9 %" : p < 0.001 ? "Under 0.1 %" : `${(100 * p).toFixed(1)} %`);

function whyOutside(cause) {
  if (card.rules.includes(cause)) return `The design breaks the rule ${cause}, so it cannot be built.`;
  const parameter = named(cause), point = cause.lastIndexOf(".");
  if (parameter) return `The model knows ${cause} from ${short(parameter.min)} to ${`${short(parameter.max)} ${parameter.unit}`.trim()}.`;
  const where = point < 0 ? "" : ` in the load case ${cause.slice(0, point)}`;
  return cause.endsWith("far_from_rows") ? `The model's table has no rows near this design${where}.` : `The solver is known to fail here${where}.`;
}

function marginRows(answer) {
  if (!card.load_cases.length) return whatIf.requirements().map((requirement) => marginRow(requirement, requirement.name, answer));
  return card.load_cases.flatMap(({ name, requirements }) => [
    element("tr", { className: "case" }, element("th", { colSpan: 4, scope: "rowgroup" }, name)),
    ...whatIf.requirements().filter((requirement) => requirements.includes(requirement.name))
      .map((requirement) => marginRow(requirement, requirement.name.slice(name.length + 1), answer)),
  ]);
}

function marginRow({ name, min, max, unit }, label, answer) {
  const margin = answer.margins[name];
  const length = Math.min(Math.abs(margin) / (Math.max(Math.abs(min), Math.abs(max)) || 1), 0.5);
  const bar = element("i");
  Object.assign(bar.style, { width: percent(length), marginLeft: percent(margin < 0 ? 0.5 - length : 0.5) });
  const rule = `${min === null ? "" : `${short(min, 6)} ≤ `}${label}${max === null ? "" : ` ≤ ${short(max, 6)}`}`;
  const className = `${margin < 0 ? "violated" : ""} ${name === answer.governing ? "governing" : ""}`;
  const response = answer.responses?.[name], interval = response ? [...new Set([short(response.low, 3), short(response.high, 3)])].join(" to ") : "not reached";
  const cells = [rule, hasResponses ? interval : "", bar, `${margin > 0 ? "+" : ""}${short(margin, 3)} ${unit}`];
  return element("tr", { className }, ...cells.map((content) => element("td", {}, content)));
}

const showRules = coalesced("rules", async () => (card.rules.length ? call("rules", { model, design }) : {}), (met) => {
  $("rules").replaceChildren(...card.rules.map((rule) =>
    element("li", { className: met[rule] ? "" : "broken" }, element("code", {}, rule), met[rule] ? "met" : "broken")));
}, () => $("rules").replaceChildren());

const showIntervals = coalesced("parameters", () => call("intervals", question()), (intervals) => {
  for (const [name, row] of rows) row.showGood(intervals[name]);
}, () => rows.forEach((row) => row.showGood([])));

const showPlane = coalesced("canvas", () => call("plane", { ...question(), x: $("x").value, y: $("y").value, size: PLANE_SIZE }), ({ probabilities }) => {
  const image = new ImageData(PLANE_SIZE, PLANE_SIZE);
  probabilities.reverse().flat().forEach((p, pixel) => {
    const sure = p < 0 ? COLOURS.outside : p < card.min_probability ? COLOURS.unworthy : COLOURS.crashworthy;
    const doubt = p < 0 ? 0 : 4 * p * (1 - p);
    image.data.set([...sure.map((value, k) => value + doubt * (COLOURS.doubt[k] - value)), 255], 4 * pixel);
  });
  Object.assign($("canvas"), { width: PLANE_SIZE, height: PLANE_SIZE }).getContext("2d").putImageData(image, 0, 0);
}, () => $("canvas").getContext("2d").clearRect(0, 0, PLANE_SIZE, PLANE_SIZE));

function showAxis(axis, side) {
  const parameter = named($(axis).value), list = listed(parameter), place = position(parameter, design[parameter.name]);
  $("marker").style[side] = percent(axis === "x" ? place : 1 - place);
  const ticks = list?.map((value, k) => (k % Math.ceil(list.length / MOST_TICKS) ? "" : value)) ?? [parameter.min, (parameter.min + parameter.max) / 2, parameter.max];
  $(`${axis}-ticks`).className = list ? "listed" : "";
  $(`${axis}-ticks`).replaceChildren(...ticks.map((value) => element("span", {}, short(value))));
}

// The state stands after the #, which a browser sends to no server. Browsers limit how often the address may change.
let linking;
function showLink() {
  const values = Object.entries(design).map(([name, value]) => [`.${name}`, value]);
  const view = [["model", $("model").value], ["version", card.version], ["x", $("x").value], ["y", $("y").value]];
  $("link").href = `#${new URLSearchParams([...view, ...held().map((name) => ["hold", name]), ...whatIf.linked(), ...values])}`;
  clearTimeout(linking);
  linking = setTimeout(() => history.replaceState(null, "", $("link").href), 300);
}

function move(changes) {
  design = { ...design, ...changes };
  report(null);
  for (const [name, row] of rows) row.show(design[name]);
  showAxis("x", "left");
  showAxis("y", "top");
  for (const show of [showLink, showAnswer, showCurves, showRules, showIntervals, showPlane]) show();
}

// The design with as few decimals as leave it crashworthy.
async function tidied(asked, parameters, found, fixed = [], limits = null) {
  const isFree = (parameter) => !(listed(parameter) || parameter.step || fixed.includes(parameter.name));
  const designs = [0, 1, 2].map((finer) => designOf(parameters, (p) => (isFree(p) ? rounded(p, found[p.name], finer) : found[p.name])));
  const { answers } = await call("check_batch", { model: asked, designs, limits });
  return designs.find((_, k) => answers[k].verdict === "crashworthy") ?? found;
}

// From the middle of the ranges, there is often no green in sight.
function firstDesign(asked, parameters) {
  return call("roomy_design", { model: asked, min_probability: SURE })
    .catch(() => call("roomy_design", { model: asked }))
    .then((found) => tidied(asked, parameters, found.design), () => designOf(parameters, (parameter) => valueAt(parameter, 0.5)));
}

// Ranges make the best picture, and among many of them those that the verdict depends on most.
async function firstAxes(asked, parameters, first) {
  const intervals = parameters.length < TALL ? null : await call("intervals", { model: asked, design: first });
  const green = (p) => intervals?.[p.name].reduce((sum, [low, high]) => sum + position(p, high) - position(p, low), 0) ?? 0;
  const rank = (p) => (p.choices.length ? 4 : p.values.length ? 2 : green(p));
  const ranked = [...parameters].sort((a, b) => rank(a) - rank(b));
  return [ranked[0].name, (ranked[1] ?? ranked[0]).name];
}

async function openModel(link = new URLSearchParams()) {
  // Until the model is open, and if it cannot be, the page has the answers of another.
  $("main").inert = true;
  const chosen = $("model").value, described = await call("describe", { model: chosen });
  const { parameters, version } = described, asked = `${described.name}/${version}`;
  const linked = designOf(parameters, (parameter) => valueOf(parameter, link.get(`.${parameter.name}`)));
  const lacking = parameters.map(({ name }) => name).filter((name) => linked[name] === undefined);
  const usual = lacking.length ? await firstDesign(asked, parameters) : {};
  const first = designOf(parameters, ({ name }) => linked[name] ?? usual[name]), axes = await firstAxes(asked, parameters, first);
  const answers = (route, more) => call(route, { model: asked, design: first, ...more }).then(() => true, (error) => (error.status ? false : Promise.reject(error)));
  const able = await Promise.all([answers("curves"), answers("check", { responses: true })]);
  if (chosen !== $("model").value) return;
  [card, model, design, hasCurves, hasResponses] = [described, asked, {}, ...able];
  showControls(link, axes);
  move(first);
  $("main").inert = false;
  const faults = linkFaults(link, lacking);
  if (faults.length) report(new Error(faults.join(" ")));
}

// Each way in which the page answers another question than the link asks.
function linkFaults(link, lacking) {
  const taken = new Set(["model", "version", "x", "y", "hold", ...card.parameters.map(({ name }) => `.${name}`), ...whatIf.filled()]);
  const unused = [...link].filter(([key, text]) => !taken.has(key) || (key !== "hold" && text !== link.get(key)));
  return [
    link.has("version") && link.get("version") !== String(card.version) && `The link was made with another version. These answers are from version ${card.version}.`,
    lacking.length && [...link.keys()].some((key) => key.startsWith(".")) && `The link has no value that this model takes for ${lacking.join(", ")}.`,
    unused.length && `These parts of the link were not applied: ${unused.map((entry) => entry.join("=")).join(", ")}.`,
  ].filter(Boolean);
}

function showControls(link, axes) {
  const { parameters, version, runs } = card;
  rows = new Map(parameters.map((p) => [p.name, parameterRow(p, (value) => move(value === undefined ? {} : { [p.name]: value }))]));
  for (const [name, { hold }] of rows) Object.assign(hold, { checked: link.getAll("hold").includes(name), onchange: showLink });
  whatIf = limitFields(card.requirements, link, () => move({}));
  $("limits").replaceChildren(...whatIf.nodes);
  Object.assign($("what-if"), { hidden: !hasResponses && !whatIf.limits(), open: Boolean(whatIf.limits()) });
  $("predicted").textContent = hasResponses ? "90 % of runs" : "";
  $("curve").replaceChildren();
  $("curves").hidden = $("runs").hidden = true;
  $("about").textContent = `version ${version}, from ${runs} solver runs`;
  $("main").className = parameters.length >= MANY ? "tall many" : parameters.length >= TALL ? "tall" : "";
  Object.assign($("filter"), { hidden: parameters.length < MANY, value: "" });
  $("parameters").replaceChildren(...[...rows.values()].map((row) => row.node));
  ["x", "y"].forEach((axis, k) => {
    $(axis).replaceChildren(...parameters.map(({ name }) => new Option(name, name)));
    $(axis).value = rows.has(link.get(axis)) ? link.get(axis) : axes[k];
  });
}

async function jump() {
  const [asked, fixed] = [model, held()], found = await call("nearest", { ...question(), fixed, min_probability: SURE });
  const tidy = await tidied(asked, card.parameters, found.design, fixed, whatIf.limits());
  if (asked === model) move(tidy);
}

async function start() {
  const link = new URLSearchParams(location.hash.slice(1));
  clearTimeout(linking);
  const names = Object.entries(await call("models")).flatMap(([name, aliases]) =>
    Object.keys(aliases).sort((a, b) => (b === "champion") - (a === "champion")).map((alias) => `${name}@${alias}`));
  if (!names.length) throw new Error("No model is served yet. Train one with `crashworthy train`.");
  const wanted = link.get("model") ?? names[0], known = names.find((name) => [wanted, `${wanted}@champion`].includes(name));
  $("model").replaceChildren(...names.map((name) => new Option(name, name, false, name === known)));
  await openModel(known ? link : undefined);
  if (!known) report(new Error(`The link's model, ${wanted}, is not served here.`));
}

$("model").onchange = () => openModel().catch(report);
$("nearest").onclick = () => jump().catch(report);
$("curve").onchange = showCurves;
$("x").onchange = $("y").onchange = () => move({});
$("filter").oninput = () => rows.forEach(({ node }, name) => { node.hidden = !name.toLowerCase().includes($("filter").value.trim().toLowerCase()); });
$("map").onpointerdown = $("map").onpointermove = (event) => {
  if (!event.buttons || !card) return;
  const { left, bottom, width, height } = $("map").getBoundingClientRect();
  const [x, y] = [named($("x").value), named($("y").value)];
  move({ [y.name]: valueAt(y, (bottom - event.clientY) / height), [x.name]: valueAt(x, (event.clientX - left) / width) });
};
window.onhashchange = () => start().catch(report);
start().catch(report);
