"""One versioned file of arrays and JSON. docs/saving.md has the format."""
