//! The small text that `docs/architecture.md` follows.
