// The shared screen. The teacher's page is the same with controls, and who plays alone has a seat beside it.

import { chart } from "./charts.js";
import { request } from "./link.js";
import { SCORING, card, facts, h, region, rulesInForce, score, table } from "./page.js";
import { ownPage, ownTask } from "./phone.js";
import { command, controls, isChoosing, setup } from "./teacher.js";

const PHASES = { lobby: "", open: "Decide now", result: "Result", debrief: "Debrief" };
const LISTED = 10;

export function drawScreen(view, show) {
  const choosing = view.viewer === "teacher" && isChoosing(view), { lesson, phase } = view;
  const invites = !view.own && !view.is_locked && view.round && !choosing;
  region("top", [view.step, lesson?.key, invites, view.code, choosing], () => [
    h("", {}, h("h1", {}, lesson && !choosing ? lesson.title : "Electricity market game"),
      view.round && !choosing && h("p", {}, phase === "debrief" ? PHASES.debrief : `Round ${view.round.number} · ${PHASES[phase]}`)),
    invites && h(".end", {}, h("h1", {}, `Code ${view.code}`), h("p", {}, view.address)),
  ]);
  if (choosing) {
    region("stage", ["setup", view.step, view.players.length > 0 && !view.own], () => setup(view, show));
    region("side", null, () => []);
  } else {
    region("stage", [view.step, lesson?.key, view.rules, view.code, view.is_locked, Boolean(view.own)], () => STAGES[phase](view));
    if (view.own) {
      const close = () => command(view, show, "close");
      region("side", ["own", view.step, lesson.key], () => phase !== "lobby" && ownPage(view, show, close));
    } else region("side", [phase, view.standings, view.turns], () => side(view));
  }
  if (view.viewer === "teacher") controls(view, show);
}

function invitation(view) {
  const picture = h("img.qr", { alt: "A QR code of the address and the code" });
  if (view.is_shared) request("qr").then((answer) => answer.blob()).then((blob) => (picture.src = URL.createObjectURL(blob)), () => {});
  return h("section.card.invitation", {}, view.is_shared && picture, h("", {},
    h("p", {}, view.is_shared ? "Scan this, or go to" : "In another tab, go to"), h("p.address", {}, view.address),
    h("p", {}, "and join with the code"), h("p.code", { id: "join-code" }, view.code),
    view.is_locked && h("p.down", {}, "Nobody else can join, until the teacher allows it under “Players”."),
    !view.is_shared && h("p.small", {}, "Only this computer can join. To let phones in, start the game with --host 0.0.0.0.")));
}

const charts = (specs) => h(".charts", {}, specs.map((spec) => card("", chart(spec))));
const heading = ({ label, unit }) => `${label} (${unit})`;

const STAGES = {
  setup: invitation,
  lobby: (view) => [
    !view.own && invitation(view),
    card("", h("p.lead", {}, view.lesson.story),
      h(".columns", {}, view.lesson.tasks.map(({ title, task }) => h("p", {}, h("b", {}, `${title}. `), task))),
      h("p.small", {}, SCORING)),
  ],
  open: (view) => [
    card("", h("p.lead", {}, view.lesson.story), view.own && ownTask(view), rulesInForce(view),
      facts(view.outlook.facts, ".tiles")),
    charts(view.outlook.charts),
  ],
  result: ({ result, lesson, ...view }) => [
    card("", h("p.lead", { id: "headline" }, result.headline),
      h("p.small", {}, `Rules: ${result.rules}`)),
    charts(result.charts),
    card("", table(["", ...lesson.measures.map(heading)],
      yardsticks(lesson, view).map((name, who) => [name, ...result.values.map((values) => values[who])]))),
  ],
  debrief: ({ debrief, lesson, ...view }) => [
    charts(debrief.charts),
    card("", roundsTable(debrief.rounds, lesson, view),
    h("p.small", {}, "“Truthful agents” is the same round with a built-in agent in every seat. The central optimum is the " +
      `best plan of somebody who knows and controls everything. ${lesson.cost_meaning}`)),
    card("To discuss", h("ol", {}, debrief.questions.map((question) => h("li", {}, question)))),
  ],
};

const yardsticks = (lesson, view) => (view.own ? ["With you", ...lesson.yardsticks.slice(1)] : lesson.yardsticks);

function roundsTable(rounds, lesson, view) {
  const drawn = table(["Round", "", ...lesson.measures.map(heading)], rounds.flatMap((round) =>
    yardsticks(lesson, view).map((name, who) =>
      [`${round.number}. ${round.rules}`, name, ...round.values.map((values) => values[who])])), ".rounds");
  drawn.querySelectorAll("tbody td:first-child").forEach((cell, row) => (row % 3 ? (cell.hidden = true) : (cell.rowSpan = 3)));
  return drawn;
}

function side({ phase, standings, turns }) {
  if (phase === "setup" || phase === "lobby") {
    return card(`${standings.length} joined`, h(".names", {}, standings.map(({ name, role }) =>
      h("span", { title: role }, name, role !== "Household" && h("small", {}, role)))),
    h("p.small", {}, "Built-in agents take the empty seats."));
  }
  if (phase === "open") {
    return card(`${turns.filter((each) => each.has_decided).length} of ${turns.length} have decided`,
      h(".names", {}, [...turns].sort((one, other) => one.has_decided - other.has_decided).map(({ name, has_decided }) => h(`span${has_decided ? ".done" : ""}`, {}, has_decided && "✓ ", name))),
      h("p.small", {}, "The built-in agent decides for anybody who has not."));
  }
  const rows = standings.map((each) => [each.rank, each.name, each.last === null ? "" : score(each.last), score(each.total, "b")]);
  const list = (some) => table(["", "Name", "Round", "Total"], some, ".scores");
  return card("Scores", list(rows.slice(0, LISTED)),
    rows.length > LISTED && h("details", {}, h("summary", {}, `${rows.length - LISTED} more`), list(rows.slice(LISTED))),
    h("p.small", {}, "Euros gained over the built-in agent in the same seat, for each home."));
}
