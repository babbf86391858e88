// The practice game and its lobby. The page times the rounds, and the server judges them.

import { CueRunner } from "./cues.js";
import { directionOf, UP } from "./directions.js";
import { buttonById, byId, canvasById, element, fill, setNotice, setText } from "./dom.js";
import { movementOf, wordsFor } from "./movements.js";
import { drawProgress, scoreTiles } from "./score.js";
import { Sky } from "./sky.js";
import { reducedMotion } from "./theme.js";

/** @import { DecoderStore } from "./store.js" */
/** @import { Command, GameState, LiveStep, Send } from "./types.js" */

const LEAD_IN_S = 4;
/** The time between frames of the animation, which runs faster than the rest of the page. */
const FRAME_MS = 33;
/** @type {Record<string, string>} */
const OUTCOME_SIGNS = { hit: "★", missed: "☆", wrong: "✕", still: "☾", stirred: "✕" };
/**
 * The words under the picture for each marker that is not a class.
 * @type {Record<string, string>}
 */
const CALLS = {
  cross: "Get ready",
  hush: "Hush. Do nothing while the moon sleeps",
  rest: "Let go, and rest",
  pause: "Paused",
};

/**
 * Return the direction in which a command moves the firefly.
 * @param {string[]} classes
 * @param {string} command
 */
function laneDirection(classes, command) {
  return command === "switch" ? UP : directionOf(classes, command);
}

/**
 * Create the sign of one round in the row at the top. A round with no outcome yet shows its kind.
 * @param {string} name A class, or "hush".
 */
function roundItem(name, outcome = "") {
  const placeholder = name === "hush" ? "☾" : "★";
  return element("li", { className: outcome, ariaLabel: `${name} ${outcome}` }, OUTCOME_SIGNS[outcome] ?? placeholder);
}

/** The view of the step "live". */
export class Game {
  /** @type {GameState | null} */
  #game = null;
  /** @type {DecoderStore | null} */
  #store = null;
  #speed = 1;
  #sky = new Sky();
  /** Whether Play was pressed in this tab. Only that tab starts the rounds when the server is ready. */
  #startsHere = false;
  /** @type {string | null} */
  #paintedMarker = null;
  /** The number of outcomes that there were when the current marker appeared. */
  #outcomesBeforeMarker = 0;
  #send;

  /** @param {Send} send */
  constructor(send) {
    this.#send = send;
    this.runner = new CueRunner(() => this.#paint(), send);
    byId("play").onclick = () => {
      this.#startsHere = true;
      // A phone may refuse the full screen, or lack it. The game works without it.
      document.documentElement.requestFullscreen?.().catch(() => {});
      send({ action: "play" });
    };
    byId("game-pause").onclick = () => this.toggle();
    byId("game-end").onclick = () => send({ action: "finish" });
    byId("retrain").onclick = () => send({ action: "retrain" });
    byId("leave").onclick = () => send({ action: "again" });
    setInterval(() => {
      if (this.runner.isRunning && !reducedMotion.matches) {
        this.#paint();
      }
    }, FRAME_MS);
  }

  /** Pause the rounds if they are running, and otherwise play those that remain. */
  async toggle() {
    const game = this.#game;
    if (this.runner.isRunning || game?.phase !== "playing") {
      this.runner.pause();
      return;
    }
    const { rounds = [], outcomes = [] } = game;
    const isComplete = await this.runner.run(rounds.slice(outcomes.length), { ...game, speed: this.#speed }, LEAD_IN_S);
    if (isComplete) {
      this.#send({ action: "finish" });
    }
  }

  /**
   * Show a command as a burst of sparks. A switch is right for the cue of any class.
   * @param {Command} command
   */
  takeCommand({ label }) {
    if (this.#game?.phase !== "playing") {
      return;
    }
    const { classes } = this.#game;
    const { marker } = this.runner;
    const isRight = label === "switch" ? classes.includes(marker) : label === marker;
    this.#sky.burst(laneDirection(classes, label), isRight);
  }

  /**
   * Draw one frame of the step: the lobby, or the game.
   * @param {LiveStep} state
   * @param {DecoderStore} store
   * @param {string | null | undefined} problem A problem with the page or the stream. It hides one with the decoder.
   */
  show({ game, speed, simulated, broker_problem: brokerProblem }, store, problem) {
    this.#game = game;
    this.#speed = speed;
    this.#store = store;
    if (!game) {
      return;
    }
    const { isRunning, isPausing } = this.runner;
    const isPlaying = game.phase === "playing";
    const decoderProblem = store.status?.state === "decoding" ? null : store.status?.reason;
    setNotice(byId("game-problem"), problem ?? brokerProblem ?? decoderProblem);
    byId("game").classList.toggle("playing", isPlaying);
    byId("game-simulated").hidden = !simulated || !isPlaying;
    byId("lobby").hidden = isPlaying;
    byId("field").hidden = !isPlaying;
    byId("game-pause").hidden = !isPlaying;
    byId("game-end").hidden = !isPlaying || isRunning;
    const action = isRunning ? "Pause" : "Continue";
    setText(byId("game-pause"), isPausing ? "Pausing…" : action);
    this.#showRounds(game);
    if (!isPlaying) {
      this.#showLobby(game, store);
      return;
    }
    if (this.#startsHere) {
      this.toggle();
    }
    this.#startsHere = false;
    // Otherwise the animation's own timer paints.
    if (reducedMotion.matches || !isRunning) {
      this.#paint();
    }
  }

  /**
   * Update the row of rounds.
   * @param {GameState} game
   */
  #showRounds({ rounds = [], outcomes = [] }) {
    // A round counts as missed or still from its start, but a command can change that until the round is over.
    const isInRound = !["rest", "cross", "pause"].includes(this.runner.marker);
    const mayChange = isInRound && ["missed", "still"].includes(outcomes.at(-1) ?? "");
    const settled = mayChange ? outcomes.slice(0, -1) : outcomes;
    fill(byId("rounds"), [rounds, settled], () => rounds.map((name, index) => roundItem(name, settled[index])));
  }

  /**
   * Update the lobby: the rules or the last score, the progress across sessions, and the buttons.
   * @param {GameState} game
   * @param {DecoderStore} store
   */
  #showLobby(game, store) {
    const { result, history, retraining } = game;
    const task = game.commands.length > 1 ? "imagine its movement" : "imagine the movement";
    setText(
      byId("rules"),
      `When a star lights up, ${task} until it fades, and the firefly flies there. While the moon sleeps, do nothing.`,
    );
    byId("rules").hidden = Boolean(result);
    fill(byId("result"), result, scoreTiles);
    byId("history").hidden = !history.length;
    if (history.length) {
      drawProgress(canvasById("progress-chart"), history);
    }

    const isBusy = game.phase === "retraining";
    setNotice(byId("retraining"), isBusy ? "Training, and comparing the new model with the old…" : retraining?.text);
    byId("retraining").className = !isBusy && retraining?.is_better ? "good" : "";

    setText(byId("play"), result ? "Play again" : "Play");
    buttonById("play").disabled = isBusy || !store.current;
    setNotice(
      byId("cannot-play"),
      isBusy || store.current ? null : "You can play once the decoder's decisions arrive.",
    );
    byId("retrain").hidden = !game.may_retrain || Boolean(retraining);
    buttonById("retrain").disabled = isBusy;
    buttonById("leave").disabled = isBusy;
    setText(byId("leave"), game.leaving);
    setText(byId("folder"), game.folder);
    setText(byId("command"), game.command ?? "");
  }

  /** Draw the picture and the words under it. */
  #paint() {
    if (this.#game?.phase !== "playing") {
      return;
    }
    const { classes, commands, threshold, certainty, outcomes = [] } = this.#game;
    const { marker, elapsed } = this.runner;
    // Until the server has heard of this round, the last outcome belongs to the round before, and must not be shown.
    if (marker !== this.#paintedMarker) {
      this.#paintedMarker = marker;
      this.#outcomesBeforeMarker = outcomes.length;
    }
    const outcome = outcomes.at(this.#outcomesBeforeMarker);
    const evidence = this.#store?.current?.evidence ?? {};
    // A firefly reaches its star only when the decoder would send the command, which also takes a sure class.
    const total = Object.values(evidence).reduce((sum, each) => sum + each, 0);
    const needed = Math.max(threshold, certainty * total);
    const lanes = commands.map((name) => ({
      name,
      direction: laneDirection(classes, name),
      share: Math.min(1, (evidence[name] ?? 0) / needed),
    }));

    let target = null;
    let call = CALLS[marker];
    if (classes.includes(marker)) {
      // A switch has one lane for all classes.
      target = lanes.find(({ name }) => name === marker) ?? lanes[0];
      call = outcome === "hit" ? "Got it. Keep going" : wordsFor(movementOf(this.#game.movements, marker));
    }
    const scene = { lanes, target, outcome, elapsed, isHush: marker === "hush", isReady: marker === "cross" };
    this.#sky.draw(canvasById("sky"), scene);
    setText(byId("call"), call);
  }
}
