//! Arrow's stream and file forms, in and out.
