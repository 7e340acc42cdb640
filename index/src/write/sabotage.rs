//! Damage to the rows before the self-check sees them, for the tests that show that it notices.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use sufflux_dcx::check::Row;

/// The failpoint whose argument names the kind of damage.
const FAILPOINT: &str = "damage-rows";

/// A damaged copy of `rows`, once in a process, if the failpoint is set. Without the feature
/// `failpoints`, it is always `None`.
#[inline(always)]
pub fn damaged(rows: &[Row], n: u64) -> Option<Vec<Row>> {
    static DONE: AtomicBool = AtomicBool::new(false);
    let damage = sufflux_em::failpoint_argument(FAILPOINT)?;
    if rows.len() < 3 || DONE.swap(true, Relaxed) {
        return None;
    }
    let mut rows = rows.to_vec();
    match &*damage {
        "swap" => rows.swap(1, 2),
        "rotate" => rows.rotate_left(1),
        "duplicate" => rows[1] = rows[2],
        "shift" => rows[1].position = (rows[1].position + 1) % n,
        "overflow" => rows[1].position += n,
        "symbol" => rows[1].preceding ^= 1,
        "drop" => drop(rows.remove(1)),
        _ => return None,
    }
    Some(rows)
}
