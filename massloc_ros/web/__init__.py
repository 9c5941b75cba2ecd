"""The web page: who may open it, its server, what it is sent, and its own files in `page/`."""
