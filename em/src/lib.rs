//! Sorting more records than fit in memory, on many ranks.
//!
//! This crate is the inside of `sufflux`, which pins its exact version. It is not a stable API.
//!
//! A record is a fixed number of `u64` words, and a slice of records is a flat `&[u64]`.
//! [`sort`] orders records in waves, and [`scatter`] brings them to the index that they name.
//! Both route records through a [`router::BucketRouter`] into buckets on [`scratch`], with all
//! buffers drawn from a [`Budget`].

#[cfg(not(all(unix, target_endian = "little", target_pointer_width = "64")))]
compile_error!("sufflux needs a little-endian 64-bit Unix");

pub mod allocator;
pub mod bits;
mod budget;
pub mod clock;
pub mod comm;
pub mod cpu;
mod error;
pub mod files;
mod gather;
pub mod journal;
pub mod ordered;
mod printable;
pub mod program;
mod record;
pub mod router;
pub mod scatter;
pub mod scratch;
pub mod sizes;
mod slot;
pub mod sort;
pub mod symbols;
#[cfg(test)]
mod testing;
mod watch;
pub mod words;
mod workers;

pub use budget::{Budget, Buffer};
pub use error::{Error, ErrorKind, IoContext, Result, unreadable};
pub use printable::printable;
pub use record::Record;
pub use watch::{Event, Watch};
pub use workers::{RankContext, Worker, panic_message};

/// The number of bits that hold every value up to `max`, and at least one.
pub fn bits_for(max: u64) -> usize {
    (max | 1).ilog2() as usize + 1
}

/// The indices of a word's set bits, ascending.
#[inline(always)]
pub fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let index = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        index
    })
}

/// The checksum of every block that goes to disk.
#[inline]
pub fn checksum(seed: u64, bytes: &[u8]) -> u64 {
    twox_hash::XxHash3_64::oneshot_with_seed(seed, bytes)
}

/// Whether `FAILPOINTS` is set. Some failpoints lie in hot loops, and benchmarks use this feature too.
#[cfg(feature = "failpoints")]
fn has_failpoints() -> bool {
    static IS_SET: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        std::mem::forget(fail::FailScenario::setup());
        !fail::list().is_empty()
    });
    *IS_SET
}

/// A named point at which a test can crash the process, through the variable `FAILPOINTS`. The
/// action `return` is a SIGKILL. Without the feature `failpoints`, it is nothing.
#[inline(always)]
pub fn failpoint(name: &str) {
    #[cfg(feature = "failpoints")]
    if has_failpoints() {
        fail::eval(name, |_| {
            rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::KILL)
        });
    }
    let _ = name;
}

/// The argument that a test has given a failpoint, as in `FAILPOINTS=name=return(argument)`. Unlike
/// [`failpoint`], it never kills the process.
#[inline(always)]
pub fn failpoint_argument(name: &str) -> Option<String> {
    #[cfg(feature = "failpoints")]
    {
        has_failpoints().then(|| fail::eval(name, |argument| argument)).flatten().flatten()
    }
    #[cfg(not(feature = "failpoints"))]
    {
        let _ = name;
        None
    }
}

/// Locks a mutex whose data stays meaningful after a panic, which ends the job anyway.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
