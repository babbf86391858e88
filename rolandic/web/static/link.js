// The WebSocket to the server, which all views share. It reconnects by itself, and waits longer after each failure.

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 3000;

/**
 * What is called for each channel, by its name.
 * @type {Map<string, { onEvent: (event: never) => void, onLink: (isLinked: boolean) => void }>}
 */
const channels = new Map();
/** @type {WebSocket | null} */
let socket = null;
let pauseMs = FIRST_PAUSE_MS;

/**
 * Listen to one of the server's channels, and return a function that sends it a request.
 * A request is dropped while the link is down.
 * @template ServerEvent
 * @param {string} channel
 * @param {(event: ServerEvent) => void} onEvent Called with each event of the channel.
 * @param {(isLinked: boolean) => void} onLink Called whenever the socket opens or closes.
 * @returns {(request: object) => void}
 */
export function openChannel(channel, onEvent, onLink = () => {}) {
  channels.set(channel, { onEvent, onLink });
  return (request) => {
    if (socket?.readyState === WebSocket.OPEN) {
      socket.send(JSON.stringify({ ...request, channel }));
    }
  };
}

/** @param {boolean} isLinked */
function tellChannels(isLinked) {
  for (const { onLink } of channels.values()) {
    onLink(isLinked);
  }
}

/** Open a new socket, and try again later if it closes. Call this once all channels are open. */
export function connect() {
  // The server has put the address's token in a cookie, so the token need not stay in the browser's history.
  history.replaceState(null, "", location.pathname + location.hash);
  socket = new WebSocket(new URL("/events", location.origin.replace(/^http/, "ws")));
  socket.onopen = () => {
    pauseMs = FIRST_PAUSE_MS;
    tellChannels(true);
  };
  socket.onmessage = ({ data }) => {
    // The server sends its events in batches.
    for (const event of JSON.parse(data)) {
      channels.get(event.channel)?.onEvent(/** @type {never} */ (event));
    }
  };
  socket.onclose = () => {
    tellChannels(false);
    setTimeout(connect, pauseMs);
    pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS);
  };
}
