// Building the page. Text only ever becomes a text node, so no name can turn into markup.

export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name || "div");
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

const drawnFrom = new Map();

// Draws a part of the page only if its data has changed, so that news never disturbs a form in use.
export function region(id, data, draw) {
  const text = JSON.stringify(data);
  if (drawnFrom.get(id) === text) return;
  drawnFrom.set(id, text);
  fill(document.getElementById(id), draw());
}

let messageTimer;

export function say(text) {
  const box = document.getElementById("message");
  box.textContent = text;
  box.hidden = !text;
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => (box.hidden = true), 7000);
}

// A button that rests while its action runs, and shows the action's error.
export function button(tag, label, action) {
  const element = h(`button${tag}`, { type: "button" }, label);
  element.addEventListener("click", async (event) => {
    if (event.detail > 1) return; // The second click of a double click may land on the button that comes next.
    element.disabled = true;
    say("");
    try {
      await action();
    } catch (error) {
      say(error.message);
    }
    element.disabled = false;
  });
  return element;
}

export function signed(number) {
  const size = Math.abs(number).toFixed(2);
  return Number(size) ? (number > 0 ? "+" : "−") + size : size;
}

export const score = (number, tag = "span") =>
  h(`${tag}.score${number >= 0.005 ? ".up" : number <= -0.005 ? ".down" : ""}`, {}, signed(number));

export const card = (title, ...children) => h("section.card", {}, title && h("h2", {}, title), children);

export const facts = (pairs, tag = "") =>
  h(`dl.facts${tag}`, {}, pairs.map(([name, value]) => h("", {}, h("dt", {}, name), h("dd", {}, value))));

export const table = (head, rows, tag = "") =>
  h(".scroll", {}, h(`table${tag}`, {},
    h("thead", {}, h("tr", {}, head.map((cell) => h("th", {}, cell)))),
    h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell)))))));

let groups = 0;

// One of the server's form fields. It writes to `answers`, and then calls `changed`.
export function field(spec, answers, changed = () => {}) {
  return spec.options ? choice(spec, answers, changed) : slider(spec, answers, changed);
}

function choice({ key, label, options }, answers, changed) {
  const name = `choice-${groups++}`, meaning = h("p.meaning");
  const explain = () => (meaning.textContent = options.find((each) => each.value === answers[key])?.meaning ?? "");
  const pick = (value) => () => { answers[key] = value; explain(); changed(); };
  explain();
  return h("fieldset", {}, h("legend", {}, label),
    h(".options", {}, options.map((option) => h("label", {},
      h("input", { type: "radio", name, checked: option.value === answers[key], onchange: pick(option.value) }),
      h("span", {}, option.label)))),
    meaning);
}

function slider({ key, label, low, high, step, unit }, answers, changed) {
  const digits = step < 0.1 ? 2 : step < 1 ? 1 : 0, shown = h("output");
  const input = h("input", { type: "range", min: low, max: high, step, "aria-label": label });
  const show = (value) => {
    input.value = value;
    answers[key] = Number(Number(input.value).toFixed(digits));
    shown.textContent = `${low < 0 && answers[key] > 0 ? "+" : ""}${answers[key].toFixed(digits)} ${unit}`;
  };
  const set = (value) => { show(value); changed(); };
  const nudge = (sign, text, name) => h("button.round",
    { type: "button", "aria-label": `${label}: ${name}`, onclick: () => set(answers[key] + sign * step) }, text);
  input.addEventListener("input", () => set(input.value));
  show(answers[key]);
  return h("fieldset", {}, h("legend", {}, label), shown, h(".slider", {}, nudge(-1, "−", "less"), input, nudge(1, "+", "more")));
}

// The rules in force, with those marked that differ from the last round's.
export function rulesInForce(view) {
  return h("ul.rules", {}, view.lesson.rule_form.map(({ key, options }) => {
    const option = options.find((each) => each.value === view.rules[key]);
    const isNew = view.phase === "open" && view.round.changed.includes(key);
    return h("li", {}, isNew && h("span.new", {}, "New"), h("b", {}, `${option.label}. `), option.meaning);
  }));
}

export const SCORING = "Your score is how many euros you do better than the built-in agent would in your seat. " +
  "Aggregators and the battery count as four homes, so theirs is divided by 4.";
