// Helpers that find, build and update elements, and a few formats that the pages share.
// Text from a stream or a broker reaches the page only through these helpers, so it is never parsed as HTML.

/** The number of class colours in base.css. */
const CLASS_COLOURS = 6;

/**
 * Return the element with this id, and throw unless it is of this type.
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function typedById(id, type) {
  const node = document.getElementById(id);
  if (!(node instanceof type)) {
    throw new TypeError(`The page has no ${type.name} with the id ${id}.`);
  }
  return node;
}

/**
 * Return the HTML element with this id.
 * @param {string} id
 */
export function byId(id) {
  return typedById(id, HTMLElement);
}

/**
 * Return the button with this id.
 * @param {string} id
 */
export function buttonById(id) {
  return typedById(id, HTMLButtonElement);
}

/**
 * Return the canvas with this id.
 * @param {string} id
 */
export function canvasById(id) {
  return typedById(id, HTMLCanvasElement);
}

/**
 * Create an element with these properties and children. A string becomes a text node.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  Object.assign(node, properties);
  node.append(...children);
  return node;
}

/**
 * Create a list item for each text.
 * @param {string[]} texts
 */
export function listItems(texts) {
  return texts.map((text) => element("li", {}, text));
}

/**
 * Set a node's text. An unchanged node is left alone, so that screen readers do not repeat it and selections survive.
 * @param {Node} node
 * @param {string} text
 */
export function setText(node, text) {
  if (node.textContent !== text) {
    node.textContent = text;
  }
}

/**
 * Show a notice with this text, or hide it if there is no text.
 * @param {HTMLElement} node
 * @param {string | null | undefined} text
 */
export function setNotice(node, text) {
  node.hidden = !text;
  setText(node, text ?? "");
}

/**
 * The content that `fill` last showed in each node, as JSON.
 * @type {WeakMap<Element, string>}
 */
const shownContent = new WeakMap();

/**
 * Replace a node's children with `build(content)`, but only if `content` has changed since the last call.
 * The pages render ten times a second, and rebuilding each time would lose the keyboard focus.
 * @template Content
 * @param {Element} node
 * @param {Content} content
 * @param {(content: Content) => (Node | string)[]} build
 */
export function fill(node, content, build) {
  const json = JSON.stringify(content);
  if (shownContent.get(node) !== json) {
    node.replaceChildren(...build(content));
  }
  shownContent.set(node, json);
}

/**
 * Set CSS custom properties on a node, and return the node.
 * @template {HTMLElement} T
 * @param {T} node
 * @param {Record<string, string>} variables The values, by name without the leading dashes.
 * @returns {T}
 */
export function styled(node, variables) {
  for (const [name, value] of Object.entries(variables)) {
    node.style.setProperty(`--${name}`, value);
  }
  return node;
}

/**
 * Format a share from 0 to 1 as a whole percentage.
 * @param {number} share
 */
export function percent(share) {
  return `${Math.round(100 * share)}%`;
}

/**
 * Return the name of the CSS colour for a class. Rest and unknown classes are grey.
 * @param {string[]} classes
 * @param {string | null} name
 */
export function classTone(classes, name) {
  if (name === null || name === "rest" || !classes.includes(name)) {
    return "muted";
  }
  return `class-${classes.indexOf(name) % CLASS_COLOURS}`;
}

/**
 * Describe the recent packet loss in a sentence.
 * @param {number | null | undefined} share The share of samples lost. There is none while there is no stream.
 */
export function describeLoss(share) {
  if (typeof share !== "number") {
    return "";
  }
  if (share === 0) {
    return "No packet loss seen in the last 10 s.";
  }
  return `Packet loss: ${(100 * share).toFixed(1)}% in the last 10 s.`;
}
