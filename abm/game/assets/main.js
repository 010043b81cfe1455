// Follows the game, and hands each view to the page of its kind of visitor.

import { ask, cameByKey, forget, hasKey } from "./link.js";
import { say } from "./page.js";
import { drawJoin, drawPhone } from "./phone.js";
import { drawScreen } from "./screen.js";

let step, waiting, serial = [];

const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

function show(view) {
  if (view.serial[0] === serial[0] && view.serial[1] < serial[1]) return; // A later answer has overtaken this one.
  serial = view.serial;
  document.body.className = view.viewer === "player" ? "phone" : `screen is-${view.phase} ${view.own ? "solo" : ""}`;
  (view.viewer === "player" ? drawPhone : drawScreen)(view, show);
  if (view.step !== step) scrollTo(0, 0);
  step = view.step;
}

async function follow() {
  const offline = document.getElementById("offline");
  let seen = "";
  while (hasKey()) {
    const request = (waiting = new AbortController()), timer = setTimeout(() => request.abort(), 30000);
    let view;
    try {
      view = await ask(`state?seen=${seen}`, null, request.signal);
    } catch (error) {
      if (error.status === 401) {
        forget();
        if (cameByKey && !step) say("That link belongs to another game. Open the one that `abm game` printed.");
        else if (step) say(error.message);
      } else if (!request.signal.aborted) {
        offline.hidden = false;
        await pause(1000);
      }
    }
    clearTimeout(timer);
    seen = view?.stamp ?? "";
    if (view) {
      offline.hidden = true;
      show(view);
      if (view.viewer !== "player") await pause(250); // A screen hears of every bid, so it takes them in batches.
    }
  }
  offline.hidden = true;
  document.body.className = "phone";
  drawJoin(follow);
}

// A phone that wakes up may hold a dead connection, so it asks anew.
document.addEventListener("visibilitychange", () => document.hidden || waiting?.abort());
follow();
