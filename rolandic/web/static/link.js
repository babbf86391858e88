// The WebSocket to the server. It reconnects by itself, and waits longer after each failure.

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 3000;

/**
 * Connect to the server, and return a function that sends it a request. A request is dropped while the link is down.
 * @template ServerEvent
 * @param {(event: ServerEvent) => void} onEvent Called with each event from the server.
 * @param {(isLinked: boolean) => void} onLink Called whenever the socket opens or closes.
 * @returns {(request: object) => void}
 */
export function openLink(onEvent, onLink) {
  /** @type {WebSocket} */
  let socket;
  let pauseMs = FIRST_PAUSE_MS;

  /** Open a new socket, and try again later if it closes. */
  function connect() {
    socket = new WebSocket(new URL("events", location.href.replace(/^http/, "ws")));
    socket.onopen = () => {
      pauseMs = FIRST_PAUSE_MS;
      onLink(true);
    };
    socket.onmessage = ({ data }) => {
      // The server sends its events in batches.
      for (const event of JSON.parse(data)) {
        onEvent(event);
      }
    };
    socket.onclose = () => {
      onLink(false);
      setTimeout(connect, pauseMs);
      pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS);
    };
  }

  // The server has put the address's token in a cookie, so the token need not stay in the browser's history.
  history.replaceState(null, "", location.pathname);
  connect();
  return (request) => {
    if (socket.readyState === WebSocket.OPEN) {
      socket.send(JSON.stringify(request));
    }
  };
}
