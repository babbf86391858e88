// The connection to the server, which mends itself.

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 3000;

export function openLink(onEvent, onLink) {
  let socket;
  let pause = FIRST_PAUSE_MS;

  function connect() {
    socket = new WebSocket(new URL("events", location.href.replace(/^http/, "ws")));
    socket.onopen = () => {
      pause = FIRST_PAUSE_MS;
      onLink(true);
    };
    socket.onmessage = ({ data }) => JSON.parse(data).forEach(onEvent);
    socket.onclose = () => {
      onLink(false);
      setTimeout(connect, pause);
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS);
    };
  }

  // The token has become a cookie by now, and should not linger in the history.
  history.replaceState(null, "", location.pathname);
  connect();
  return (request) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(request));
}
