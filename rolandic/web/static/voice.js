// Speaks cues and prompts, or plays tones for them where the browser has no voice of its own.
// Only local voices are used: a remote one would send the carer's questions to its maker, and would come late.

import { byId } from "./dom.js";

/**
 * The pitch of each movement's tone, and where it sounds, from -1 for left to 1 for right.
 * @type {Map<string, Tone>}
 */
const MOVEMENT_TONES = new Map([
  ["left", { hertz: 392, pan: -0.8 }],
  ["right", { hertz: 784, pan: 0.8 }],
  ["hands", { hertz: 587, pan: 0 }],
  ["feet", { hertz: 294, pan: 0 }],
  ["tongue", { hertz: 1047, pan: 0 }],
]);
/** Movements with other names take these in turn. */
const OTHER_HERTZ = [494, 932, 349, 698];
/** @type {Tone} */
export const REST_TONE = { hertz: 196, pan: 0 };
/** These say that no more cues or prompts will come. */
export const END_TONES = [REST_TONE, REST_TONE, REST_TONE];
/** @type {Tone} */
export const SIGNAL_TONE = { hertz: 660, pan: 0 };

const TONE_S = 0.14;
const TONE_GAP_S = 0.06;
const TONE_GAIN = 0.2;
/** Some voices never report that they have finished, so speech is waited for no longer than it could take. */
const LONGEST_MS_PER_CHARACTER = 150;
const LONGEST_START_MS = 2000;

/** @typedef {{ hertz: number, pan: number }} Tone */

/**
 * Return the tone of a movement.
 * @param {string} movement
 * @param {string[]} movements All movements in use, which tells those with unknown names apart.
 * @returns {Tone}
 */
export function toneOf(movement, movements) {
  const place = [...new Set(movements)].sort().indexOf(movement);
  return MOVEMENT_TONES.get(movement) ?? { hertz: OTHER_HERTZ[place % OTHER_HERTZ.length], pan: 0 };
}

/** Return the local voice to speak with, preferably an English one, or undefined if there is none. */
function localVoice() {
  const voices = globalThis.speechSynthesis?.getVoices().filter((voice) => voice.localService) ?? [];
  return voices.find((voice) => voice.lang.startsWith("en")) ?? voices.at(0);
}

/** The page's sound, with a button that turns it on and off. The choice is remembered. */
export class Voice {
  /** @type {AudioContext | null} */
  #audio = null;
  #hasSpeechFailed = false;
  isOn = localStorage.getItem("sound") !== "off";

  /** @param {HTMLElement} button */
  constructor(button) {
    button.ariaPressed = String(this.isOn);
    button.onclick = () => {
      this.isOn = !this.isOn;
      button.ariaPressed = String(this.isOn);
      localStorage.setItem("sound", this.isOn ? "on" : "off");
      this.hush();
    };
    // Asking for the voices makes the browser load them, which takes a moment.
    localVoice();
  }

  /** Whether there is a voice to speak with. Without one, `say` plays tones. */
  get canSpeak() {
    return !this.#hasSpeechFailed && localVoice() !== undefined;
  }

  /**
   * Speak a text at once, in place of any other, or play the tones. Resolve when the speech is over.
   * @param {string} text
   * @param {(Tone | null)[]} tones A null is a pause.
   * @returns {Promise<void>}
   */
  async say(text, tones = []) {
    this.hush();
    if (!this.isOn) {
      return;
    }
    if (!this.canSpeak) {
      this.play(tones);
      return;
    }
    const utterance = new SpeechSynthesisUtterance(text);
    utterance.voice = localVoice() ?? null;
    await new Promise((resolve) => {
      utterance.onend = resolve;
      utterance.onerror = (event) => {
        if (!["interrupted", "canceled"].includes(event.error)) {
          this.#hasSpeechFailed = true;
          this.play(tones);
        }
        resolve(undefined);
      };
      setTimeout(resolve, LONGEST_START_MS + LONGEST_MS_PER_CHARACTER * text.length);
      speechSynthesis.speak(utterance);
    });
  }

  /** Stop any speech. */
  hush() {
    globalThis.speechSynthesis?.cancel();
  }

  /**
   * Play tones one after another, even if the sound is off. A browser allows that only once the page has been used.
   * @param {(Tone | null)[]} tones
   */
  play(tones) {
    if (tones.length === 0 || navigator.userActivation?.hasBeenActive === false) {
      return;
    }
    this.#audio ??= new AudioContext();
    const audio = this.#audio;
    for (const [index, tone] of tones.entries()) {
      if (tone) {
        const startS = audio.currentTime + index * (TONE_S + TONE_GAP_S);
        const oscillator = new OscillatorNode(audio, { frequency: tone.hertz });
        const volume = new GainNode(audio, { gain: TONE_GAIN });
        const panner = new StereoPannerNode(audio, { pan: tone.pan });
        oscillator.connect(volume).connect(panner).connect(audio.destination);
        oscillator.start(startS);
        oscillator.stop(startS + TONE_S);
      }
    }
  }
}

/** The one voice that all views share. */
export const voice = new Voice(byId("sound"));
