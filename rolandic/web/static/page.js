// The entry point of index.html. It offers the views that the server has, and draws the one that is chosen.

import { brokerProblem, shownDecoder } from "./decoders.js";
import { byId, setNotice } from "./dom.js";
import { connect, openChannel } from "./link.js";
import { Panel } from "./panel.js";
import { isAsking, isQuestionSimulated } from "./questions.js";
import { isSessionSimulated, runningActivity, showSession } from "./session.js";
import { showSteering } from "./steering.js";
import { startTheme } from "./theme.js";
import { showUse } from "./use.js";

/** @import { PageState } from "./types.js" */

const FRAME_MS = 100;
const DECODER_VIEWS = ["use", "signal"];
/** The view that a path of its own stands for. */
const VIEWS_BY_PATH = new Map([["/ask.html", "questions"]]);

const panel = new Panel(byId("panel"));
/** @type {PageState | null} */
let page = null;
let isServerLost = false;

/**
 * Take the state of the page as a whole.
 * @param {PageState} state
 */
function take(state) {
  if (page && page.server !== state.server) {
    // Another command has taken the port. Nothing that this tab knows is true of it.
    history.replaceState(null, "", "/");
    location.reload();
    return;
  }
  page = state;
  render();
}

/**
 * Return the view to show. Cues and prompts are acted on as if they were seen, so their view cannot be left.
 * @param {PageState} state
 */
function chosenView({ views, first_view: firstView }) {
  const locked = runningActivity() ?? (isAsking() ? "questions" : null);
  if (locked) {
    if (location.hash !== `#${locked}`) {
      history.replaceState(null, "", `#${locked}`);
    }
    return { view: locked, isLocked: true };
  }
  const asked = location.hash.slice(1) || VIEWS_BY_PATH.get(location.pathname);
  return { view: views.find((each) => each === asked) ?? firstView, isLocked: false };
}

/** Draw one frame of the page. */
function render() {
  const lost = "The page's server does not answer. Is Rolandic still running? Trying again…";
  setNotice(byId("server-problem"), isServerLost ? lost : null);
  if (!page) {
    return;
  }
  const { view, isLocked } = chosenView(page);
  byId("views").hidden = page.views.length < 2 || isLocked;
  for (const link of byId("views").querySelectorAll("a")) {
    link.hidden = !page.views.includes(link.hash.slice(1));
    link.ariaCurrent = link.hash === `#${view}` ? "page" : null;
  }
  for (const part of document.querySelectorAll("[data-views]")) {
    part.toggleAttribute("hidden", !part.getAttribute("data-views")?.split(" ").includes(view));
  }

  const decoder = DECODER_VIEWS.includes(view) ? shownDecoder() : null;
  let isSimulated = Boolean(decoder?.store.status?.simulated);
  if (DECODER_VIEWS.includes(view)) {
    // A page that runs its own broker shows it among the parts.
    const hasParts = page.parts.length > 0;
    setNotice(byId("broker-problem"), hasParts || isServerLost ? null : brokerProblem());
    byId("empty").hidden = Boolean(decoder) || hasParts;
    byId("glance").hidden = view !== "use" || !(decoder || hasParts);
    byId("panel").hidden = view !== "signal" || !decoder;
    byId("no-signal").hidden = view !== "signal" || Boolean(decoder) || !hasParts;
  } else if (view === "questions") {
    isSimulated = isQuestionSimulated();
    const forwards = shownDecoder()?.store.forwards ?? [];
    byId("keys-live").hidden = isLocked || forwards.every(({ paused, keys }) => paused || !Object.keys(keys).length);
  } else {
    showSession(view, page.views.length > 1);
    isSimulated = isSessionSimulated();
  }
  byId("simulated").hidden = !isSimulated;
  showSteering(view === "use" ? decoder : null);
  if (view === "use") {
    showUse(page, decoder, isServerLost);
  } else if (view === "signal" && decoder && !document.hidden) {
    panel.show(decoder.store);
  }
}

startTheme(byId("theme"));
openChannel("page", take, (isLinked) => {
  isServerLost = !isLinked;
});
connect();
addEventListener("hashchange", render);
setInterval(render, FRAME_MS);
