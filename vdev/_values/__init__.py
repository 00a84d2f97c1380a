"""Plain values and their text forms: errors, time, names, messages, events and fault rules."""
