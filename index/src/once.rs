//! A value that is made when it is first needed, where that can fail.

use std::sync::OnceLock;

use sufflux_em::Result;

/// What a cell holds, or else what `make` returns. A failure leaves it empty.
pub fn once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}
