// The teacher's controls. They show nothing that the class may not see.

import { ask, request } from "./link.js";
import { button, card, field, fill, h, region } from "./page.js";
import { ROLE_FIELD } from "./phone.js";

let wantsNewGame = false, latest;

export const isChoosing = (view) => view.phase === "setup" || (wantsNewGame && view.phase !== "open");

export async function command(view, show, name, details = {}) {
  const next = await ask("command", { command: name, step: view.step, ...details });
  if (name === "begin") wantsNewGame = false;
  show(next);
  return next;
}

export function setup(view, show) {
  const options = h(".stack"), seat = { role: "household" };
  const choose = (lesson) => {
    const rules = Object.fromEntries(lesson.rule_form.map(({ key, options }) => [key, options[0].value]));
    const begin = (more) => command(view, show, "begin", { lesson: lesson.key, rules, ...more });
    const alone = async () => command(await begin({ solo_role: seat.role }), show, "open", { rules });
    fill(options,
      card("2. Set the first round's rules", h(".columns", {}, lesson.rule_form.map((spec) => field(spec, rules)))),
      h(".columns", {},
        card("3. Play with a class", h("p", {}, "Students join on their phones, and choose their roles."),
          button(".primary", "Show the join code", begin)),
        (view.own || !view.players.length) && card("Or play alone, against built-in agents",
          field(ROLE_FIELD, seat), button("", "Play alone", alone))));
  };
  const first = view.lessons.find((lesson) => lesson.key === view.lesson?.key) ?? view.lessons[0];
  choose(first);
  return [
    card("1. Choose a lesson", h(".columns.lessons", {}, view.lessons.map((lesson) => h("label", {},
      h("input", { type: "radio", name: "lesson", checked: lesson === first, onchange: () => choose(lesson) }),
      h("span", {}, h("b", {}, lesson.title), lesson.story))))),
    options,
  ];
}

async function download(name) {
  const address = URL.createObjectURL(await (await request(`export/${name}`)).blob());
  h("a", { href: address, download: name }).click();
}

function playersDialog(show) {
  const dialog = h("dialog", { onclose: () => dialog.remove() });
  const act = (name, details) => async () => { await command(latest, show, name, details); draw(); };
  const draw = () => fill(dialog, h("h2", {}, "Players"),
    h("p.small", {}, "A built-in agent takes the seat of a player whom you remove."),
    h(".names", {}, latest.players.map(({ id, name }) => button("", `Remove ${name}`, act("remove", { player: id })))),
    h(".buttons", {},
      button("", latest.is_locked ? "Let players join" : "Let nobody else join", act(latest.is_locked ? "unlock" : "lock")),
      button("", "Remove all, and change the code", () => confirm("Remove all players?") && act("dismiss")()),
      button(".primary", "Done", () => dialog.close())));
  document.body.append(draw());
  dialog.showModal();
}

export function controls(view, show) {
  latest = view;
  const choosing = isChoosing(view), { phase } = view;
  region("controls", [view.step, view.rules, view.lesson?.key, choosing, Boolean(view.own)], () => {
    const rules = { ...view.rules }, run = (name, details) => () => command(view, show, name, details);
    const choose = (wanted) => () => { wantsNewGame = wanted; show(latest); };
    if (choosing) return phase !== "setup" && h(".buttons", {}, button("", "Back to the game", choose(false)));
    const openScreen = () => open(`${location.pathname}#screen=${view.screen_key}`, "_blank", "noopener");
    const next = `Start round ${(view.round?.number ?? 0) + 1}`;
    return [
      phase !== "open" && h(".next", {}, view.lesson.rule_form.map((spec) => field(spec, rules))),
      h(".buttons", {},
        phase === "open" ? button(view.own ? "" : ".primary", view.own ? "Let the built-in agent play" : "Close the round", run("close"))
          : button(".primary", next, run("open", { rules })),
        phase === "result" && button("", "Debrief", run("debrief")),
        phase === "debrief" && button("", "Last result", run("result")),
        (phase === "debrief" || phase === "lobby") && view.has_results && [
          button("", "Players as CSV", () => download("players.csv")), button("", "Rounds as CSV", () => download("rounds.csv"))],
        phase !== "open" && button(".quiet", "New game", choose(true)),
        !view.own && [button(".quiet", "Players", () => playersDialog(show)), button(".quiet", "Screen only", openScreen)]),
    ];
  });
}
