// Talking to the server, and keeping the key by which it knows this browser.

// A tab keeps its own key. The browser keeps the last one too, so that a phone finds its seat in a new tab.
function stores() {
  return ["sessionStorage", "localStorage"].flatMap((name) => {
    try { return window[name] ? [window[name]] : []; } catch { return []; }
  });
}

const fragment = new URLSearchParams(location.hash.slice(1));
history.replaceState(null, "", location.pathname); // The teacher's key must not stay in a projected address bar.
addEventListener("hashchange", () => location.reload());

export const linkCode = fragment.get("code") ?? stores()[0]?.getItem("abm-game-code");
if (linkCode) stores()[0]?.setItem("abm-game-code", linkCode);

let key = null;

// Only a player's key outlives its tab, so that whoever opens the game next on this computer is not the teacher.
export function keep(newKey, isPlayer) {
  key = newKey;
  for (const store of stores().slice(0, isPlayer ? 2 : 1)) store.setItem("abm-game-key", key);
}

export function forget() {
  for (const store of stores()) if (store.getItem("abm-game-key") === key) store.removeItem("abm-game-key");
  key = null;
}

const given = fragment.get("teacher") ?? fragment.get("screen");
const [ofTab, ofBrowser] = stores().map((store) => store.getItem("abm-game-key"));
const found = given ?? ofTab ?? ofBrowser;
if (found && found !== "none") keep(found, false);

// Whether this tab has taken over a seat from another. It may then ask for its own, as when trying the game out.
export const sharesSeat = !given && !ofTab && Boolean(ofBrowser);

export function startAfresh() {
  stores()[0].setItem("abm-game-key", "none");
  location.reload();
}

export const hasKey = () => key !== null;
export const cameByKey = Boolean(given);

export const newKey = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");

export async function request(path, body, signal) {
  const headers = key ? { Authorization: `Bearer ${encodeURIComponent(key)}` } : {};
  const options = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const response = await fetch(`api/${path}`, { headers, signal, ...options }).catch(() => {
    throw new Error("The game cannot be reached. Check your connection, and try again.");
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({ error: "The game did not answer. Try again." }));
  throw Object.assign(new Error(answer.error), { status: response.status });
}

export const ask = async (path, body, signal) => (await request(path, body, signal)).json();
