//! Choosing machine code at run time, so that one binary serves a mixed cluster.

use std::{cell::Cell, io::Write, sync::LazyLock};

/// The instruction sets that kernels are compiled for. Each includes the previous set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum InstructionSet {
    Plain,
    /// With BMI1, BMI2, LZCNT, MOVBE and POPCNT.
    Avx2,
    /// F, CD, BW, DQ, VL, VBMI, VBMI2 and VPOPCNTDQ.
    Avx512,
}

/// The best instruction set of this processor.
#[inline]
pub fn best() -> InstructionSet {
    static BEST: LazyLock<InstructionSet> = LazyLock::new(detect);
    *BEST
}

/// Every instruction set that this processor runs, for tests that kernels agree. Sets that it
/// cannot run are reported as skipped.
pub fn available() -> impl Iterator<Item = InstructionSet> {
    let runs = |other: &InstructionSet| {
        if *other > best() {
            report_skipped(*other);
        }
        *other <= best()
    };
    [InstructionSet::Plain, InstructionSet::Avx2, InstructionSet::Avx512].into_iter().filter(runs)
}

/// Reports, once, that the running test skips `set`. It writes to standard error directly, since
/// the test harness has no such result and hides what a passing test prints with `eprintln!`.
pub fn report_skipped(set: InstructionSet) {
    thread_local!(static REPORTED: Cell<Option<InstructionSet>> = const { Cell::new(None) });
    if REPORTED.get() < Some(set) {
        REPORTED.set(Some(set));
        let thread = std::thread::current();
        let test = thread.name().unwrap_or("a test");
        let line = format!("{test}: skipped {set:?}, which this processor cannot run\n");
        std::io::stderr().write_all(line.as_bytes()).ok();
    }
}

fn detect() -> InstructionSet {
    #[cfg(target_arch = "x86_64")]
    {
        macro_rules! has {
            ($($name:tt)*) => { $(is_x86_feature_detected!($name))&&* };
        }
        if has!("avx2" "bmi1" "bmi2" "lzcnt" "movbe" "popcnt") {
            let wide = has!("avx512f" "avx512cd" "avx512bw" "avx512dq" "avx512vl" "avx512vbmi" "avx512vbmi2" "avx512vpopcntdq");
            return if wide { InstructionSet::Avx512 } else { InstructionSet::Avx2 };
        }
    }
    InstructionSet::Plain
}

/// Runs `body`, which must be an `#[inline(always)]` closure, compiled for this processor.
#[inline(always)]
pub fn tuned<T>(body: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        fn avx2<T>(body: impl FnOnce() -> T) -> T {
            body()
        }
        if best() >= InstructionSet::Avx2 {
            // SAFETY: `detect` found every feature that `avx2` enables.
            return unsafe { avx2(body) };
        }
    }
    body()
}

/// Like `tuned`, for loops that the compiler vectorises: they get AVX-512 too, if `set` has it.
#[inline(always)]
pub fn vectorised<T>(set: InstructionSet, body: impl FnOnce() -> T) -> T {
    assert!(set <= best());
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        #[target_feature(
            enable = "avx512f,avx512cd,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vbmi2,avx512vpopcntdq"
        )]
        fn avx512<T>(body: impl FnOnce() -> T) -> T {
            body()
        }
        if set == InstructionSet::Avx512 {
            // SAFETY: `detect` found every feature that `avx512` enables.
            return unsafe { avx512(body) };
        }
    }
    if set == InstructionSet::Plain { body() } else { tuned(body) }
}

/// The greatest record width for which `for_width` compiles a specialised copy.
pub(crate) const WIDEST_UNROLLED: usize = 5;

/// Like `tuned`, with a specialised copy of `body` for each usual record width, which `body`
/// receives as a constant. Loops over a record's words then unroll. Any other width still works.
#[inline(always)]
pub fn for_width<T>(width: usize, body: impl FnOnce(usize) -> T) -> T {
    tuned(
        #[inline(always)]
        || with_width(width, body),
    )
}

/// Like `for_width`, for loops that the compiler vectorises.
#[inline(always)]
pub fn wide_for_width<T>(width: usize, body: impl FnOnce(usize) -> T) -> T {
    vectorised(
        best(),
        #[inline(always)]
        || with_width(width, body),
    )
}

#[inline(always)]
fn with_width<T>(width: usize, body: impl FnOnce(usize) -> T) -> T {
    match width {
        2 => body(2),
        3 => body(3),
        4 => body(4),
        WIDEST_UNROLLED => body(WIDEST_UNROLLED),
        _ => body(width),
    }
}

/// Prefetches the cache line of `words[index]`. The index may be out of bounds.
#[inline(always)]
pub fn prefetch(words: &[u64], index: usize) {
    prefetch_at(words.as_ptr().wrapping_add(index));
}

/// Prefetches the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch_at<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever its address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
