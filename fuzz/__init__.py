"""Coverage-guided fuzzing of the parsers. See docs/architecture.md."""
