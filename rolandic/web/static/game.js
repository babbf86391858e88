// The practice game. The page times the rounds; the server judges them.

import { CueRunner, wordsFor } from "./cues.js";
import { directionOf } from "./directions.js";
import { byId, element, fill, setNotice, setText } from "./dom.js";
import { drawProgress, scoreTiles } from "./score.js";
import { calm, Sky } from "./sky.js";

const LEAD_IN_S = 4;
const FRAME_MS = 33;
const UP = [0, -1];
const SIGNS = { hit: "★", missed: "☆", wrong: "✕", still: "☾", stirred: "✕" };
const CALLS = { cross: "Get ready", hush: "Hush. Do nothing while the moon sleeps", rest: "Let go, and rest", pause: "Paused" };

export class Game {
  #state = null;
  #store = null;
  #sky = new Sky();
  #startsHere = false;
  #roundsBefore = 0;
  #paintedMarker = null;

  constructor(send) {
    this.send = send;
    this.runner = new CueRunner(() => this.#paint(), send);
    byId("play").onclick = () => {
      this.#startsHere = true;
      document.documentElement.requestFullscreen?.().catch(() => {}); // a phone may refuse
      send({ action: "play" });
    };
    byId("game-pause").onclick = () => this.toggle();
    byId("game-end").onclick = () => send({ action: "finish" });
    byId("retrain").onclick = () => send({ action: "retrain" });
    byId("leave").onclick = () => send({ action: "again" });
    setInterval(() => !calm.matches && this.runner.isRunning && this.#paint(), FRAME_MS);
  }

  async toggle() {
    const { game, speed } = this.#state;
    if (this.runner.isRunning || game.phase !== "playing") return this.runner.pause();
    const isOver = await this.runner.run(game.rounds.slice(game.outcomes.length), { ...game, speed }, LEAD_IN_S);
    if (isOver) this.send({ action: "finish" });
  }

  takeCommand({ label }) {
    if (this.#state?.game?.phase !== "playing") return;
    const { classes } = this.#state.game;
    const isRight = label === "switch" ? classes.includes(this.runner.marker) : label === this.runner.marker;
    this.#sky.burst(label === "switch" ? UP : directionOf(classes, label), isRight);
  }

  show(state, store, problem) {
    [this.#state, this.#store] = [state, store];
    const { game } = state;
    const { isRunning, isPausing } = this.runner;
    const isPlaying = game.phase === "playing";
    const status = store.status?.state === "decoding" ? null : store.status?.reason;
    setNotice(byId("game-problem"), problem ?? status);
    byId("game-simulated").hidden = !state.simulated;
    byId("lobby").hidden = isPlaying;
    byId("field").hidden = byId("game-pause").hidden = !isPlaying;
    byId("game-end").hidden = !isPlaying || isRunning;
    setText(byId("game-pause"), isPausing ? "Pausing…" : isRunning ? "Pause" : "Continue");
    this.#showRounds(game);
    if (!isPlaying) return this.#showLobby(game);
    if (this.#startsHere) this.toggle();
    this.#startsHere = false;
    if (calm.matches || !isRunning) this.#paint();
  }

  #showRounds({ rounds = [], outcomes = [] }) {
    // The round in hand is neither missed nor kept until it is over.
    const isOpen = !["rest", "cross", "pause"].includes(this.runner.marker) && ["missed", "still"].includes(outcomes.at(-1));
    const settled = outcomes.slice(0, isOpen ? -1 : undefined);
    const sign = (name, index) => {
      const outcome = settled[index] ?? "";
      return element("li", { className: outcome, ariaLabel: `${name} ${outcome}` }, SIGNS[outcome] ?? (name === "hush" ? "☾" : "★"));
    };
    fill(byId("rounds"), [rounds, settled], () => rounds.map(sign));
  }

  #showLobby({ phase, commands, result, history, retraining, may_retrain: mayRetrain, leaving, folder, command = "" }) {
    const way = commands.length > 1 ? "imagine its movement" : "imagine the movement";
    setText(byId("rules"), `When a star lights up, ${way} until it fades, and the firefly flies there. While the moon sleeps, do nothing.`);
    byId("rules").hidden = Boolean(result);
    fill(byId("result"), result, scoreTiles);
    byId("history").hidden = !history.length;
    if (history.length) drawProgress(byId("progress-chart"), history);
    const isBusy = phase === "retraining";
    setNotice(byId("retraining"), isBusy ? "Training, and comparing the new model with the old…" : retraining?.text);
    byId("retraining").className = !isBusy && retraining?.is_better ? "good" : "";
    setText(byId("play"), result ? "Play again" : "Play");
    byId("play").disabled = isBusy || !this.#store.current;
    byId("retrain").hidden = !mayRetrain || Boolean(retraining);
    byId("retrain").disabled = byId("leave").disabled = isBusy;
    setText(byId("leave"), leaving);
    setText(byId("folder"), folder);
    setText(byId("command"), command);
  }

  #paint() {
    const { game } = this.#state;
    if (game?.phase !== "playing") return;
    const { classes, commands, threshold, outcomes } = game;
    const { marker, elapsed } = this.runner;
    // Until the server has heard of this round, the last outcome is that of the one before.
    if (marker !== this.#paintedMarker) [this.#paintedMarker, this.#roundsBefore] = [marker, outcomes.length];
    const outcome = outcomes[this.#roundsBefore];
    const lanes = commands.map((name) => ({
      name,
      direction: name === "switch" ? UP : directionOf(classes, name),
      share: Math.min(1, (this.#store.current?.evidence[name] ?? 0) / threshold),
    }));
    const isClass = classes.includes(marker);
    const target = isClass ? (lanes.find(({ name }) => name === marker) ?? lanes[0]) : null;
    this.#sky.draw(byId("sky"), { lanes, target, outcome, elapsed, hush: marker === "hush", isReady: marker === "cross" });
    setText(byId("call"), !isClass ? CALLS[marker] : outcome === "hit" ? "Got it. Keep going" : wordsFor(marker));
  }
}
