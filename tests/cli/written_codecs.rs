//! The compression of what `dups --write` writes.
