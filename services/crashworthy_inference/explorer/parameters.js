// A parameter's values, their places on a slider or an axis, and its row of controls.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const percent = (value) => `${100 * value}%`;
export const short = (value, digits = 4) => (typeof value === "string" ? value : String(Number(value.toPrecision(digits))));
const clamped = (value, low, high) => Math.min(Math.max(value, low), high);

// The names of a choice or the values of a catalogue, each of which gets an equal share of an axis; else null.
export const listed = ({ choices, values }) => [choices, values].find((list) => list.length) ?? null;

// From 0 to 1.
export function position(parameter, value) {
  const list = listed(parameter);
  return list ? (list.indexOf(value) + 0.5) / list.length : clamped((value - parameter.min) / (parameter.max - parameter.min), 0, 1);
}

// To between a hundredth and a thousandth of the range, or with `finer` more decimals.
export function rounded({ min, max }, value, finer = 0) {
  const spacing = 10 ** (Math.floor(Math.log10(max - min)) - 2 - finer);
  return clamped(Number((spacing * Math.round(value / spacing)).toPrecision(12)), min, max);
}

export function valueAt(parameter, place) {
  const { min, max, step } = parameter, list = listed(parameter), offset = clamped(place, 0, 1) * (max - min);
  if (list) return list[clamped(Math.floor(place * list.length), 0, list.length - 1)];
  if (!step) return rounded(parameter, min + offset);
  return Number((min + step * Math.min(Math.round(offset / step), Math.floor((max - min) / step + 1e-9))).toPrecision(12));
}

// The value that a link's text stands for, or undefined if the parameter cannot take it.
export function valueOf(parameter, text) {
  if (listed(parameter)) return listed(parameter).find((value) => value === (parameter.choices.length ? text : Number(text?.trim() || NaN)));
  return text?.trim() && Number.isFinite(Number(text)) ? Number(text) : undefined;
}

// Its `node`, its `hold` box, and functions that show a value and what is crashworthy. `set` is called with each new value.
export function parameterRow(parameter, set) {
  const { name, unit, choices } = parameter;
  const hold = element("input", { type: "checkbox", ariaLabel: `hold ${name}` });
  const field = listed(parameter) ? dropDown(parameter, set) : numberField(parameter, set);
  const track = choices.length ? nameButtons(parameter, set) : slider(parameter, set);
  const title = unit ? `${name} (${unit})` : name;
  const node = element("div", { className: "parameter" }, element("b", { title }, title), element("label", {}, hold, " hold"), field, track.node);
  const show = (value) => {
    field.value = value;
    track.show(value);
  };
  return { node, hold, show, showGood: track.showGood };
}

function dropDown(parameter, set) {
  const list = listed(parameter), ariaLabel = parameter.choices.length ? parameter.name : `${parameter.name} value`;
  const field = element("select", { ariaLabel }, ...list.map((value) => new Option(value, value)));
  field.onchange = () => set(list[field.selectedIndex]);
  return field;
}

function numberField({ name }, set) {
  const field = element("input", { type: "number", step: "any", ariaLabel: `${name} value` });
  field.onchange = () => set(Number.isFinite(field.valueAsNumber) ? field.valueAsNumber : undefined);
  return field;
}

function nameButtons({ choices }, set) {
  const buttons = choices.map((name) => element("button", { onclick: () => set(name), tabIndex: -1 }, name));
  return {
    node: element("div", { className: "names" }, ...buttons),
    show: (value) => buttons.forEach((button, k) => { button.ariaPressed = choices[k] === value; }),
    showGood: (good) => buttons.forEach((button, k) => button.classList.toggle("good", good.includes(choices[k]))),
  };
}

// That of a catalogue runs over the places of its values, so that the arrow keys go from one to the next.
function slider(parameter, set) {
  const { name, min, max, step, values } = parameter, half = values.length ? 0.5 / values.length : 0;
  const range = half ? { min: 0, max: values.length - 1, step: 1 } : { min, max, step: step || "any" };
  const input = element("input", { type: "range", ...range, ariaLabel: name }), bands = element("div", { className: "bands" });
  const node = element("div", { className: half ? "track catalogue" : "track" }, bands, input);
  node.style.setProperty("--half", half);
  input.oninput = () => set(half ? values[input.valueAsNumber] : valueAt(parameter, position(parameter, input.valueAsNumber)));
  const band = ([low, high]) => {
    const made = element("i", { title: `${short(low)} to ${short(high)}` });
    Object.assign(made.style, { left: percent(position(parameter, low) - half), right: percent(1 - position(parameter, high) - half) });
    return made;
  };
  return {
    node,
    show: (value) => Object.assign(input, { value: half ? values.indexOf(value) : value, ariaValueText: value }),
    showGood: (good) => bands.replaceChildren(...good.map(band)),
  };
}
