//! JSON Lines and JSON arrays, in and out.
