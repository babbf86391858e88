// The shapes of the data that the page exchanges with the server. Only the type checker reads this file.
// Field names are the server's, and so in snake case.

import type { DecoderStore } from "./store.js";

/** A position or a direction. On a canvas, y grows downwards. */
export type Point = [x: number, y: number];

// MQTT messages, as far as the page uses them. docs/schemas/ has every field.

/** The class of the last window. Without a label, `quality` says why there is none. */
export interface Prediction {
  timestamp: number;
  latency_ms: number;
  label: string | null;
  probabilities: Record<string, number>;
  rest: number | null;
  evidence: Record<string, number>;
  active: string | null;
  quality: string;
}

/** The class of one cued trial. */
export interface Trial {
  seq: number;
  timestamp: number;
  label: string | null;
  truth: string | null;
  probabilities: Record<string, number>;
}

/** An intention to act on. */
export interface Command {
  seq: number;
  timestamp: number;
  label: string;
  confidence: number;
}

/** The channels and the rate of the EEG on display. */
export interface SignalInfo {
  rate_hz: number;
  channels: string[];
  channel_quality: string[];
  /** The number of channels in the stream, if `channels` lists only some of them. */
  count?: number;
}

/** The filtered EEG since the last such message, with one array for each channel. */
export interface Signal extends SignalInfo {
  samples_uv: number[][];
}

export type DecoderState = "waiting" | "decoding" | "degraded" | "offline";

/** What a decoder reports about itself. */
export interface Status {
  state: DecoderState;
  reason: string;
  stream: string | null;
  model: string | null;
  classes: string[];
  simulated: boolean;
  counters: { dropped: number };
  latency_from: "stamps" | "arrival";
  budget_ms: number | null;
  window_s: number | null;
  filter_delay_ms: number | null;
  packet_loss: number | null;
  commands: string[];
  failed_channels: string[];
  settling: boolean;
  asking: string | number | null;
  movements: Record<string, string>;
  threshold: number | null;
  certainty: number | null;
  placement: string | null;
}

/** What a running `forward` reports about itself. */
export interface Forward {
  sender: string;
  paused: boolean;
  keys: Record<string, string>;
  answers: Record<string, string>;
  osc: string[];
  pause_key: string | null;
  pressed: { key: string; cause: string; timestamp: number } | null;
  down: boolean;
}

/** An MQTT message that the server passes on. */
export type DecoderEvent =
  | { kind: "prediction"; message: Prediction }
  | { kind: "trial"; message: Trial }
  | { kind: "command"; message: Command }
  | { kind: "signal"; message: Signal }
  | { kind: "status"; message: Status }
  | { kind: "forward"; message: Forward }
  | { kind: "wearer"; message: object };

/** The last few seconds of EEG in µV, with one array for each channel. */
export interface Traces {
  signal: SignalInfo | null;
  traces: number[][];
}

// The page as a whole.

/** How a command is doing that the server keeps alive. */
export interface PartCondition {
  title: string;
  state: "starting" | "running" | "waiting" | "restarting";
  detail: string;
  restarts: number;
}

/** What the channel "page" sends, whenever any of it changes. */
export interface PageState {
  /** This differs each time that a server starts. */
  server: string;
  views: string[];
  first_view: string;
  parts: PartCondition[];
  /** What the commands do, for as long as no `forward` says so itself. */
  about_keys?: string;
  note?: string | null;
}

// The views for use and for the signal.

/** A decoder, with its recent messages. */
export interface Decoder {
  id: string;
  store: DecoderStore;
}

/** Something that the view for use says, in a few words and in a sentence. */
export interface Remark {
  tone: string;
  title: string;
  text: string;
}

/** What the page asks for a decoder. */
export type DecoderRequest =
  { action: "pause" | "resume"; id: string } | { action: "steer"; id: string; movement: string };

/** Whether the page's server is connected to the broker. */
export interface BrokerEvent {
  kind: "broker";
  address: string;
  connected: boolean;
}

/** Anything that the channel "decoders" sends. `id` names the decoder. */
export type RelayEvent = BrokerEvent | (DecoderEvent & { id: string });

// Sessions: the day's check, calibration and practice.

/** What the page asks of the server. `age_ms` is how long ago a marker appeared on the screen. */
export interface PageRequest {
  action: string;
  value?: string;
  age_ms?: number;
}

export type Send = (request: PageRequest) => void;

/** An LSL stream that the person can choose. */
export interface Stream {
  uid: string;
  name: string;
  type: string;
  channels: number;
  rate: number;
  host: string;
}

/** Lists of electrode names to choose from, by title. */
export type Presets = Record<string, string[]>;

/** Whether a signal test saw the effect that it looked for, and a sentence that says so. */
export type Finding = [isSeen: boolean, text: string];

/** The counts of commands in a calibration or a game. */
export interface Score {
  trials: number;
  hits: number;
  wrong: number;
  false: number;
  rest_s: number;
  seconds_to_command: number | null;
}

/** The score of an earlier game. `ended` is an ISO 8601 time. */
export interface PastSession extends Score {
  ended: string;
}

/** How well a calibration went. */
export interface Verdict {
  level: "good" | "weak" | "chance";
  title: string;
  meaning: string;
  score: Score;
  /** What later use is likely to give. */
  outlook: string;
  /** How often and how soon questions should be answered. */
  questions: string;
  method: string;
  advice: string[];
}

/** The durations of a trial's parts. */
export interface TrialTiming {
  imagery_s: number;
  rest_s: number;
}

/** The practice game. A hush is a round in which the person must do nothing. */
export interface GameState extends TrialTiming {
  phase: "lobby" | "playing" | "retraining";
  classes: string[];
  /** The movement behind each class. */
  movements: Record<string, string>;
  commands: string[];
  /** The evidence at which the decoder sends a command. */
  threshold: number;
  /** The share of all evidence that a command's own must also be. */
  certainty: number;
  hush_s: number;
  /** A class or "hush" for each round. It is absent before the first game, and so is `outcomes`. */
  rounds?: string[];
  /** For each round begun: hit, wrong or missed; for a hush, still or stirred. */
  outcomes?: string[];
  result: Score | null;
  history: PastSession[];
  retraining: { is_better: boolean; text: string } | null;
  may_retrain: boolean;
  /** The text of the button that leaves the game. */
  leaving: string;
  folder: string;
  /** The shell command that serves this model. */
  command?: string;
}

/** The fields that a session's state may have at any step. */
interface AnyStep {
  kind: "calibration";
  /** The name of the session's view. */
  activity: string;
  problem?: string | null;
  /** Whether the stream has stopped sending samples. */
  silent?: boolean;
  simulated?: boolean;
  packet_loss?: number;
  loss_warning?: string | null;
  /** The class of each trial. Practice has none. */
  schedule?: string[];
}

/** The trials of a calibration, and how many of them have been shown. */
export interface CalibrationPlan extends TrialTiming {
  schedule: string[];
  shown: number;
  idle_s: number;
  /** The rest before the first cue, if it is not the usual one. */
  lead_in_s?: number;
}

export interface ChooseStep extends AnyStep {
  step: "choose";
  streams?: Stream[];
  /** The stream that was named on the command line. */
  wanted?: string | null;
}

interface ElectrodeCheck extends AnyStep {
  step: "check";
  electrodes: { channels: string[]; states: string[]; advice: string[] } | null;
  findings: Finding[];
  /** The phase of the signal test that is running. */
  testing: string | null;
  /** Null if the electrodes cannot be renamed. */
  presets: Presets | null;
}

export type CheckStep = ElectrodeCheck & (CalibrationPlan | { schedule?: undefined });

export interface CuesStep extends AnyStep, CalibrationPlan {
  step: "cues";
  schedule: string[];
  classes: string[];
  /** The movement behind each class. */
  movements: Record<string, string>;
  /** The smallest number of trials that a model can be trained on. */
  fewest: number;
  /** The number of trials shown at the end of each block. */
  block_ends: number[];
  /** Whose model gives the feedback, if any does. */
  feedback: "others" | "own" | null;
  /** How many times faster than real time the stream runs. It is 1 for a real headset. */
  speed: number;
}

export interface IdleStep extends AnyStep {
  step: "idle";
  idle_s: number;
  idled_s: number;
}

export interface TrainingStep extends AnyStep {
  step: "training" | "judging";
}

export interface ResultStep extends AnyStep {
  step: "result";
  result: {
    outcome: "ready" | "electrodes" | "swapped" | "calibrate" | "unsure";
    title: string;
    meaning: string;
    score: Score | null;
    advice: string[];
  };
}

export interface VerdictStep extends AnyStep {
  step: "verdict";
  verdict: Verdict;
  offers_feet: boolean;
  /** Where the new model is. */
  model: string;
  /** The earlier model, for as long as that is still in use; and its backup, once it has been replaced. */
  earlier: string | null;
  backup: string | null;
  /** The shell command for daily use. */
  command: string;
  recordings: string[];
}

export interface LiveStep extends AnyStep {
  step: "live";
  /** Null for a moment, when the person leaves the game to calibrate again. */
  game: GameState | null;
  broker_problem?: string | null;
  speed: number;
}

/** The whole state of a session. The server sends all of it whenever any of it changes. */
export type SessionState =
  ChooseStep | CheckStep | CuesStep | IdleStep | TrainingStep | VerdictStep | ResultStep | LiveStep;

/** Anything that the channel "session" sends. "busy" means that another tab is showing the cues. */
export type SessionEvent =
  | SessionState
  | DecoderEvent
  | ({ kind: "traces" } & Traces)
  | { kind: "busy" }
  | { kind: "closed"; problem: string | null };

// Questions.

/** An option of a question, and the movement to imagine for it. */
export interface Choice {
  option: string;
  movement: string;
}

/** The question that is being asked, with all of its options. */
export interface OpenQuestion {
  text: string;
  choices: Choice[];
}

/** The present prompt, with the options that are to act in it. */
export interface PromptState {
  number: number;
  choices: Choice[];
}

/** A question that has ended. `time` is in ISO 8601, and `answer` is null for no answer. */
export interface LogEntry {
  time: string;
  question: string;
  answer: string | null;
  confidence: number;
  explanation: string;
  /** The right answer of a control question. */
  known_answer: string | null;
  seconds: number;
}

/** The whole state of a sitting. The server sends all of it whenever any of it changes. */
export interface SittingState {
  kind: "sitting";
  /** Why no question can be asked. */
  problem: string | null;
  /** What is wrong with the signal. */
  warning: string | null;
  simulated: boolean;
  question: OpenQuestion | null;
  /** Null while the question is being explained. */
  prompt: PromptState | null;
  log: LogEntry[];
  controls: [tone: string, text: string];
}

/** Anything that the channel "questions" sends. "explain" goes to the tab that has just asked one. */
export type SittingEvent =
  SittingState | { kind: "explain" } | { kind: "refusal"; text: string } | { kind: "file"; text: string };

/** What the page of questions asks of the server. */
export type SittingRequest =
  | { action: "ask"; question: string; options: string; known_answer: string }
  | { action: "shown"; number: number }
  | { action: "begin" | "cancel" | "save" };
