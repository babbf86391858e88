"""The HTTP server and the WebSocket behind the dashboard and the page of a session. The pages are in static/."""
