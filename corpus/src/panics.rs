//! Calling a library that may panic on a damaged file. Such a panic is the file's fault, and is not
//! reported as a bug.

use std::cell::Cell;

thread_local! {
    static IS_IN_LIBRARY: Cell<bool> = const { Cell::new(false) };
}

/// Runs `call`, and turns a panic into an error with its message. What `call` was working on must
/// not be used after a panic.
#[cfg(any(feature = "parquet", feature = "tokenizer"))]
pub fn catch_foreign<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    let was_in_library = IS_IN_LIBRARY.replace(true);
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(call));
    IS_IN_LIBRARY.set(was_in_library);
    result.map_err(|payload| sufflux_em::panic_message(&*payload).into())
}

/// Whether this thread is within `catch_foreign`, so that a panic hook can keep silent.
pub fn is_foreign() -> bool {
    IS_IN_LIBRARY.get()
}
