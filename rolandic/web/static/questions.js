// The view in which a carer asks questions. The server holds the sitting's state and its log.

import { buttonById, byId, element, fill, percent, setNotice, setText, typedById } from "./dom.js";
import { openChannel } from "./link.js";
import { Prompting } from "./prompting.js";
import { END_TONES, voice } from "./voice.js";

/** @import { LogEntry, SittingEvent, SittingRequest, SittingState } from "./types.js" */

const YES_AND_NO = "yes, no";
const COMMON_QUESTIONS = [
  ["Are you in pain?", YES_AND_NO],
  ["Are you comfortable?", YES_AND_NO],
  ["Would you like to go on?", YES_AND_NO],
  ["What would you like?", "music, quiet, company"],
];
/** They come in pairs that differ in one word, so that nothing but understanding tells yes from no. */
const CONTROL_QUESTIONS = [
  ["Is snow cold?", "yes"],
  ["Is snow hot?", "no"],
  ["Do fish swim?", "yes"],
  ["Do stones swim?", "no"],
];
/** A confidence is never shown as 100 %. */
const MOST_CONFIDENCE_SHOWN = 0.99;

/** @type {(request: SittingRequest) => void} */
const send = openChannel("questions", take, noteLink);
const prompting = new Prompting(voice, send);
const questionField = typedById("question", HTMLInputElement);
const optionsField = typedById("options", HTMLInputElement);
const knownField = typedById("known", HTMLSelectElement);
/** @type {SittingState | null} */
let state = null;
let isServerLost = false;

/** Return whether this tab is showing a question that it has asked. */
export function isAsking() {
  return prompting.isAskedHere;
}

/** Return whether the decoder that would be asked reads simulated EEG. */
export function isQuestionSimulated() {
  return Boolean(state?.simulated);
}

/**
 * Note that the link to the server has opened or closed. The server ends the question of a tab that it has lost.
 * @param {boolean} isLinked
 */
function noteLink(isLinked) {
  isServerLost = !isLinked;
  if (isServerLost && state?.question) {
    prompting.end();
    state = { ...state, question: null, prompt: null };
    byId("reply").hidden = true;
  }
  render();
}

/**
 * Handle an event from the server.
 * @param {SittingEvent} event
 */
function take(event) {
  if (event.kind === "explain") {
    prompting.explain();
  } else if (event.kind === "refusal") {
    setNotice(byId("refusal"), event.text);
  } else if (event.kind === "file") {
    download(event.text);
  } else {
    const wasAsking = Boolean(state?.question);
    const hasNewEntry = event.log.length > (state?.log.length ?? 0);
    state = event;
    render();
    if (state.question && !wasAsking) {
      byId("reply").hidden = true;
      byId("asked").focus();
    }
    const wasAskedHere = wasAsking && !state.question && prompting.end();
    if (hasNewEntry) {
      showResult(state.log[state.log.length - 1], wasAskedHere);
    }
  }
}

/** Bring the view up to date with the state. */
function render() {
  setNotice(byId("cannot-ask"), isServerLost ? null : state?.problem);
  buttonById("ask").disabled = !state || isServerLost || Boolean(state.problem);
  byId("carer").hidden = Boolean(state?.question);
  byId("asking").hidden = !state?.question;
  if (!state) {
    return;
  }
  setNotice(byId("warning"), state.warning);
  if (state.question) {
    prompting.show(state.question, state.prompt);
  }
  const [tone, controls] = state.controls;
  byId("controls").className = `notice ${tone}`;
  setText(byId("controls"), controls);
  fill(byId("log"), state.log, (entries) => entries.map(logItem).reverse());
  buttonById("save").disabled = state.log.length === 0 || isServerLost;
}

/**
 * Say how a control question went, or nothing for any other entry.
 * @param {LogEntry} entry
 */
function controlNote({ answer, known_answer: known }) {
  if (known === null) {
    return "";
  }
  if (answer === null) {
    return "This was a control question.";
  }
  return answer === known ? "Control question: right." : `Control question: wrong. The known answer is ${known}.`;
}

/**
 * Show what came of the last question. The tab that asked it also says so, and moves the focus there.
 * @param {LogEntry} entry
 * @param {boolean} wasAskedHere
 */
function showResult(entry, wasAskedHere) {
  const { question, answer, confidence, explanation, seconds } = entry;
  const sureness = percent(Math.min(confidence, MOST_CONFIDENCE_SHOWN));
  const detail =
    answer === null
      ? `That does not mean no. ${explanation}`
      : `The decoder was ${sureness} sure after ${Math.round(seconds)} s. It can still be wrong.`;
  byId("reply").hidden = false;
  setText(byId("result-question"), question);
  setText(byId("answer"), answer === null ? "No answer" : `Answer: ${answer}`);
  byId("answer").className = answer === null ? "muted" : "";
  setText(byId("detail"), `${detail} ${controlNote(entry)}`);
  if (wasAskedHere) {
    const outcome = answer === null ? "I could not tell your answer." : `Your answer was: ${answer}.`;
    voice.say(`Rest. ${outcome}`, END_TONES);
    byId("answer").focus();
  }
}

/**
 * Create one item of the log.
 * @param {LogEntry} entry
 */
function logItem(entry) {
  const time = new Date(entry.time).toLocaleTimeString([], { timeStyle: "short" });
  const outcome = entry.answer === null ? element("em", {}, "No answer") : element("strong", {}, entry.answer);
  const note = `${entry.answer === null ? entry.explanation : ""} ${controlNote(entry)}`;
  return element(
    "li",
    {},
    element("time", { className: "muted", dateTime: entry.time }, time),
    element(
      "span",
      {},
      element("bdi", {}, entry.question),
      " ",
      outcome,
      element("small", { className: "muted" }, note),
    ),
  );
}

/**
 * Let the browser save the log as a file.
 * @param {string} text
 */
function download(text) {
  // Without a byte-order mark, Excel reads the file in the system's code page.
  const file = new Blob(["\uFEFF", text], { type: "text/csv" });
  const date = state?.log.at(0)?.time.slice(0, "YYYY-MM-DD".length);
  element("a", { href: URL.createObjectURL(file), download: `questions-${date}.csv` }).click();
}

/**
 * Offer each of the typed options as the known answer, and choose this one.
 * @param {string} known Empty for a question whose answer is not known.
 */
function offerKnownAnswers(known) {
  const options = optionsField.value.split(",").map((each) => each.trim());
  const offered = options.filter(Boolean).map((each) => new Option(each, each));
  knownField.replaceChildren(new Option("Not known", ""), ...offered);
  knownField.value = known;
}

/**
 * Create a button that fills the form with a question, and leaves the focus on the button that asks it.
 * @param {string} question
 * @param {string} options
 * @param {string} known
 */
function pickButton(question, options, known) {
  const button = element("button", { type: "button" }, question);
  button.onclick = () => {
    questionField.value = question;
    optionsField.value = options;
    offerKnownAnswers(known);
    byId("ask").focus();
  };
  return button;
}

byId("common").append(...COMMON_QUESTIONS.map(([question, options]) => pickButton(question, options, "")));
byId("known-questions").append(
  ...CONTROL_QUESTIONS.map(([question, known]) => pickButton(question, YES_AND_NO, known)),
);
offerKnownAnswers("");
// A known answer belongs to the question that it was chosen for.
questionField.oninput = () => offerKnownAnswers("");
optionsField.oninput = () => offerKnownAnswers("");
byId("form").onsubmit = (event) => {
  event.preventDefault();
  setNotice(byId("refusal"), null);
  send({ action: "ask", question: questionField.value, options: optionsField.value, known_answer: knownField.value });
};
byId("cancel").onclick = () => send({ action: "cancel" });
byId("save").onclick = () => send({ action: "save" });
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && state?.question) {
    send({ action: "cancel" });
  }
});
