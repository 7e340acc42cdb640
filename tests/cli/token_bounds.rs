//! Tokens whose documents are bounded by a file beside them.
