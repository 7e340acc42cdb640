//! Calling a library that may panic at a damaged file. That is the file's fault, and no bug to report.

use std::cell::Cell;

thread_local! {
    static IS_IN_LIBRARY: Cell<bool> = const { Cell::new(false) };
}

/// An error has the message of a panic. What `call` was working on must not be used after one.
#[cfg(any(feature = "parquet", feature = "tokenizer"))]
pub fn catch_foreign<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    let was_in_library = IS_IN_LIBRARY.replace(true);
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(call));
    IS_IN_LIBRARY.set(was_in_library);
    result.map_err(|payload| sufflux_em::panic_message(&*payload).into())
}

/// For a hook: whether the panic of this thread is about to be caught so.
pub fn is_foreign() -> bool {
    IS_IN_LIBRARY.get()
}
