// What the person sees and hears during a question: its explanation, and then each prompt.

import { byId, element, fill, setText } from "./dom.js";
import { spokenCue, wordsFor } from "./movements.js";
import { REST_TONE, toneOf } from "./voice.js";

/** @import { Choice, OpenQuestion, PromptState, SittingRequest } from "./types.js" */
/** @import { Tone, Voice } from "./voice.js" */

/** Each part of the explanation stays for at least this long, so that it can be read. */
const READING_MS = 2000;

/**
 * Create the line that says what to do for some options that share a movement.
 * @param {string[]} options
 * @param {string} movement
 */
function instructionItem(options, movement) {
  const names = options.flatMap((option, index) => [index ? " or " : "", element("bdi", {}, option)]);
  return element("li", {}, element("strong", {}, "For ", ...names), element("span", {}, wordsFor(movement)));
}

/**
 * Return the options of each movement, in their order.
 * @param {Choice[]} choices
 */
function byMovement(choices) {
  /** @type {Map<string, string[]>} */
  const groups = new Map();
  for (const { option, movement } of choices) {
    groups.set(movement, [...(groups.get(movement) ?? []), option]);
  }
  return [...groups];
}

/**
 * Return the tones of an option: its movement's tone, once more for each earlier option with the same movement.
 * @param {Choice} choice
 * @param {OpenQuestion} question
 * @returns {(Tone | null)[]}
 */
function tonesOf({ option, movement }, { choices }) {
  const sharing = choices.filter((each) => each.movement === movement);
  const repeats = sharing.findIndex((each) => each.option === option) + 1;
  const movements = choices.map((each) => each.movement);
  return [...new Array(repeats).fill(toneOf(movement, movements)), null];
}

/** The view of a running question. Every tab shows it, and the tab that asked also speaks it. */
export class Prompting {
  /** @type {OpenQuestion | null} */
  #question = null;
  isAskedHere = false;
  /** Counts the questions that have ended, so that an explanation can tell that it is no longer wanted. */
  #ended = 0;
  #lastNumber = 0;
  #voice;
  #send;

  /**
   * @param {Voice} voice
   * @param {(request: SittingRequest) => void} send
   */
  constructor(voice, send) {
    this.#voice = voice;
    this.#send = send;
  }

  /** Tell the person the question and what to do for each option, and then have the server begin. */
  async explain() {
    const question = this.#question;
    if (!question) {
      return;
    }
    this.isAskedHere = true;
    const ended = this.#ended;
    /** @type {[string, (Tone | null)[]][]} */
    const parts = [[question.text, []]];
    for (const choice of question.choices) {
      parts.push([`For ${choice.option}: ${wordsFor(choice.movement)}.`, tonesOf(choice, question)]);
    }
    parts.push(["Do that only when you hear your answer. Otherwise rest.", [REST_TONE]]);
    for (const [text, tones] of parts) {
      await Promise.all([this.#voice.say(text, tones), new Promise((resolve) => setTimeout(resolve, READING_MS))]);
      if (ended !== this.#ended) {
        return;
      }
    }
    this.#send({ action: "begin" });
  }

  /**
   * Show the question with its prompt, or with its explanation before the first prompt.
   * @param {OpenQuestion} question
   * @param {PromptState | null} prompt
   */
  show(question, prompt) {
    this.#question = question;
    setText(byId("asked"), question.text);
    byId("asking").classList.toggle("explaining", !prompt);
    const groups = byMovement(prompt ? prompt.choices : question.choices);
    fill(byId("instructions"), groups, () =>
      groups.length > 0
        ? groups.map(([movement, options]) => instructionItem(options, movement))
        : [element("li", {}, element("strong", {}, "Rest"))],
    );
    let otherwise = "Not yet. Do it only when a prompt names your answer, and otherwise rest.";
    if (prompt) {
      const isForSome = groups.length > 0 && prompt.choices.length < question.choices.length;
      otherwise = isForSome ? "For any other answer, rest." : "";
    }
    setText(byId("otherwise"), otherwise);
    if (prompt && prompt.number !== this.#lastNumber && this.isAskedHere) {
      this.#lastNumber = prompt.number;
      this.#announce(question, prompt);
    }
  }

  /** Forget the question, and return whether this tab had asked it. */
  end() {
    const wasAskedHere = this.isAskedHere;
    if (wasAskedHere) {
      this.#voice.hush();
    }
    this.#question = null;
    this.isAskedHere = false;
    this.#lastNumber = 0;
    this.#ended += 1;
    return wasAskedHere;
  }

  /**
   * Speak a new prompt, and confirm it to the server unless the person can neither see nor hear it.
   * @param {OpenQuestion} question
   * @param {PromptState} prompt
   */
  #announce(question, { choices, number }) {
    if (choices.length === 0) {
      this.#voice.say("Rest", [REST_TONE]);
    } else {
      const sentences = byMovement(choices).map(
        ([movement, options]) => `${options.join(", ")}: ${spokenCue(movement)}.`,
      );
      if (sentences.length > 1) {
        // Someone who only listens must not start late because their option is in the second sentence.
        sentences.unshift(`${choices.map((choice) => choice.option).join(", ")}, now.`);
      }
      const tones = choices.flatMap((choice) => tonesOf(choice, question));
      this.#voice.say(sentences.join(" "), tones);
    }
    if (!document.hidden || this.#voice.isOn) {
      this.#send({ action: "shown", number });
    }
  }
}
