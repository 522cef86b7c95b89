"""The one gate that every command to the base passes. docs/safety.md says what it promises."""
