"""The functions that the compiler knows, one per file. `registry` finds each file's `RULE`."""
