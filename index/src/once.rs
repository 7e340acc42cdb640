//! A value that is made when it is first needed, where that can fail.

use std::sync::OnceLock;

use sufflux_em::Result;

/// Returns the value in `cell`, and first calls `make` if there is none. A failure leaves `cell`
/// empty.
pub fn once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}
