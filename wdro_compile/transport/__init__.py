"""Where mass may move, and what moving it costs."""
