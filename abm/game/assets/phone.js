// A player's page: joining, deciding, and the own result.

import { chart } from "./charts.js";
import { ask, keep, linkCode, newKey, sharesSeat, startAfresh } from "./link.js";
import { SCORING, button, card, facts, field, fill, h, region, rulesInForce, score, signed, table } from "./page.js";

const ROLES = [
  { value: "household", label: "Household", meaning: "You decide for one home. Most players take this role." },
  { value: "aggregator", label: "Aggregator", meaning: "You are a company that trades for several customers." },
  { value: "ces", label: "Battery operator", meaning: "You run the community energy storage (CES), the street's big battery. There is only one." },
];
export const ROLE_FIELD = { key: "role", label: "Your role", options: ROLES };

export function drawJoin(joined) {
  const key = newKey(), answers = { role: "household" };
  const code = h("input.code", { id: "code", maxlength: 12, autocomplete: "off", autocapitalize: "characters", spellcheck: "false" });
  const name = h("input", { id: "name", maxlength: 20, autocomplete: "off" });
  const codeRow = h("", { hidden: Boolean(linkCode) }, h("label.label", { for: "code" }, "Code on the screen"), code);
  const join = button(".primary.wide", "Join", async () => {
    try {
      await ask("join", { key, code: codeRow.hidden ? linkCode : code.value, name: name.value, role: answers.role });
    } catch (error) {
      if (error.status === 403) codeRow.hidden = false;
      throw error;
    }
    keep(key, true);
    joined();
  });
  for (const id of ["side", "controls"]) region(id, null, () => []);
  region("top", key, () => h("h1", {}, "Electricity market game"));
  region("stage", key, () => h(".stack", { onkeydown: (event) => event.key === "Enter" && join.click() },
    card("Join the game", codeRow, h("label.label", { for: "name" }, "Your name, as the class will see it"), name,
      field(ROLE_FIELD, answers), join),
    h("p.small", {}, "Are you the teacher? Open the link that “abm game” printed.")));
}

export function drawPhone(view, show) {
  const { own } = view;
  region("top", [own.name, own.title, own.total, view.round?.number], () => [
    h("", {}, h("h1", {}, own.name), h("p", {}, own.title)),
    h(".end", {}, h("h1", {}, `Score ${signed(own.total)}`), h("p", {}, view.round ? `Round ${view.round.number}` : "")),
  ]);
  region("stage", [view.step, view.rules, view.lesson?.key], () => [ownPage(view, show),
    sharesSeat && button(".quiet", `Not ${own.name}? Join as another player`, startAfresh)]);
}

export const ownTask = ({ lesson, own }) => h("p", {}, lesson.tasks.find((each) => each.role === own.role).task);

// What a seat sees at this point of the game. Who plays alone has `afterBid` close the round.
export function ownPage(view, show, afterBid) {
  const { own, lesson } = view;
  if (!lesson) return card("You are in", h("p", {}, "The teacher is choosing a lesson."));
  const task = ownTask(view);
  if (own.turn) return turn(view, task, show, afterBid);
  if (view.phase === "debrief" && own.scores.length) return ending(own);
  if (own.result) return result(view);
  return [
    card(view.phase === "lobby" ? "You are in" : "You play from the next round on", h("p", {}, "Wait for the teacher to start the round.")),
    card(lesson.title, h("p", {}, lesson.story)),
    card("Your task", task, h("p", {}, SCORING)),
  ];
}

function turn(view, task, show, afterBid) {
  const { own: { turn, bid }, round, lesson } = view;
  const decision = { ...(bid ?? turn.first_guess) }, preview = h(""), pictures = h(""), status = h("p.status", { role: "status" });
  let sent = bid, asked = 0, timer;
  const tell = () => {
    const isSent = sent && turn.form.every(({ key }) => sent[key] === decision[key]);
    status.classList.toggle("sent", Boolean(isSent));
    status.textContent = afterBid ? "" : isSent ? "✓ Sent. You can change it until the round closes."
      : sent ? "This change is not sent yet." : "Not sent yet.";
  };
  const foresee = async () => {
    const number = ++asked, answer = await ask("preview", { round: round.id, decision }).catch(() => null);
    if (number !== asked) return;
    fill(preview, answer && facts(answer.facts, ".lines"));
    fill(pictures, answer?.charts.length > 0 && card("", answer.charts.map(chart)));
  };
  const changed = () => { tell(); clearTimeout(timer); timer = setTimeout(foresee, 120); };
  const send = button(".primary.wide", afterBid ? "Play this round" : "Send", async () => {
    const next = await ask("bid", { round: round.id, decision });
    sent = next.own.bid;
    tell();
    await (afterBid ?? show)(next);
  });
  tell();
  foresee();
  return [
    !afterBid && card("Your task", !view.own.scores.length && h("p", {}, lesson.story), task, rulesInForce(view),
      facts(view.outlook.facts, ".lines")),
    card("Only you know", facts(turn.facts, ".lines")),
    card("Your decision", turn.form.map((spec) => field(spec, decision, changed)), preview, send, status),
    pictures,
    h("details.card", {}, h("summary", {}, "How is my score worked out?"), h("p", {}, SCORING),
      h("p", {}, `${lesson.built_in_rule} If you send nothing, it decides for you, and you score 0. Its choice now:`),
      facts(turn.built_in_words, ".lines")),
  ];
}

function result({ own, round, result: street }) {
  const mine = own.result, euros = (amount) => `${signed(amount)} EUR`;
  const choices = mine.decision_words.map(([name, words], place) => [name, words, mine.built_in_words[place][1]]);
  return [
    h("section.card.centre", {}, h("h2", {}, `Your score in round ${round.number}`), score(mine.score, "p.huge"),
      h("p", {}, mine.decided ? mine.headline : "You sent nothing, so the built-in agent decided for you."),
      own.among > 1 && h("p.small", {}, `${street.headline} You are number ${own.rank} of ${own.among}.`)),
    card("You and the built-in agent",
      table(["", "You", "Built-in"], [...choices, ["Result", euros(mine.payoff_eur), euros(mine.built_in_eur)]], ".summed"),
      h("p.small", {}, `Your score is the difference${own.size > 1 ? `, divided by ${own.size} for your size` : ""}.`)),
    card("Your result", facts(Object.entries(mine.money).map(([name, amount]) => [name, euros(amount)]), ".lines"),
      mine.charts.map(chart)),
  ];
}

function ending(own) {
  return [
    h("section.card.centre", {}, h("h2", {}, "Your total score"), score(own.total, "p.huge"),
      own.among > 1 && h("p", {}, `You are number ${own.rank} of ${own.among}. The debrief is on the shared screen.`)),
    card("Your rounds", facts(own.scores.map((each) => [`Round ${each.number}`, score(each.score)]), ".lines")),
  ];
}
