// Other limits than those that the model was trained for, and their fields.

import { element } from "./parameters.js";

const SIDES = ["min", "max"];

// A field for each limit that the model has. `limits()` gives those that differ, or null; `changed` is called when they do.
export function limitFields(requirements, link, changed) {
  const fields = requirements.flatMap((requirement) => SIDES.filter((side) => requirement[side] !== null).map((side) => {
    const key = `${side}.${requirement.name}`, own = requirement[side];
    const input = element("input", { type: "number", step: "any", placeholder: own, ariaLabel: `${side} of ${requirement.name}`, onchange: changed });
    // Between an empty field and one with no number in it, the browser sees no change.
    input.onblur = input.onkeyup = ({ type, key }) => (type === "blur" || key === "Enter") && changed();
    input.value = link.get(key) ?? "";
    const node = element("label", {}, `${requirement.name} ${side === "min" ? "≥" : "≤"}`, input, element("span", {}, requirement.unit));
    return { name: requirement.name, side, key, own, input, node };
  }));
  const given = () => fields.filter(({ input, own }) => Number.isFinite(input.valueAsNumber) && input.valueAsNumber !== own);
  const limits = () => given().reduce((found, { name, side, input }) => ({ ...found, [name]: { ...found?.[name], [side]: input.valueAsNumber } }), null);
  // The browser gives no value for text such as "4e", which would read as the model's own limit.
  const checked = () => {
    const wrong = fields.find(({ input }) => input.validity.badInput);
    if (wrong) throw new Error(`The ${wrong.input.ariaLabel} is not a number.`);
    return limits();
  };
  return {
    nodes: fields.map(({ node }) => node),
    limits,
    checked,
    filled: () => fields.filter(({ input }) => input.value).map(({ key }) => key),
    requirements: () => requirements.map((requirement) => ({ ...requirement, ...limits()?.[requirement.name] })),
    linked: () => given().map(({ key, input }) => [key, input.value]),
  };
}
