"""Studies that take many fits."""
