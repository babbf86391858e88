"""The HTTP server and the WebSocket behind the page, whose files are in static/."""
