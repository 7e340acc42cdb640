//! Gathering the bits under a mask at the low end of a word, and spreading them out again, as the
//! instructions `pext` and `pdep` do.
//!
//! ```text
//! word       a b c d e f g h
//! mask       0 1 1 0 0 1 1 0
//! gathered   0 0 0 0 b c f g
//! ```

use crate::cpu::{self, InstructionSet};

pub(crate) trait Gather: Copy {
    /// Gathers the bits of `word` under `mask` at the low end.
    fn extract(self, word: u64, mask: u64) -> u64;

    /// Spreads the low bits of `value` out under `mask`. Bits for which `mask` has no place are
    /// ignored.
    fn deposit(self, value: u64, mask: u64) -> u64;
}

/// The portable implementation. It takes a step for each run of ones in the mask, and the masks of
/// records have few runs.
#[derive(Clone, Copy)]
pub(crate) struct Plain;

/// A run of adjacent ones in a mask.
#[derive(Clone, Copy, Default)]
pub(crate) struct Run {
    pub ones: u64,
    /// The mask's zeros below the run, which is how far gathering shifts the run's bits.
    pub zeros_below: u32,
}

/// The runs of ones in `mask`, from the lowest up.
#[inline(always)]
pub(crate) fn runs(mask: u64) -> impl Iterator<Item = Run> {
    let mut rest = mask;
    std::iter::from_fn(move || {
        // Adding its lowest set bit to `rest` carries through the lowest run, and clears it.
        let ones = rest & !rest.wrapping_add(rest & rest.wrapping_neg());
        let zeros_below = ones.trailing_zeros() - (mask ^ rest).count_ones();
        rest ^= ones;
        (ones != 0).then_some(Run { ones, zeros_below })
    })
}

impl Gather for Plain {
    #[inline(always)]
    fn extract(self, word: u64, mask: u64) -> u64 {
        runs(mask).fold(0, |sum, run| sum | (word & run.ones) >> run.zeros_below)
    }

    #[inline(always)]
    fn deposit(self, value: u64, mask: u64) -> u64 {
        runs(mask).fold(0, |sum, run| sum | value << run.zeros_below & run.ones)
    }
}

/// The implementation with `pext` and `pdep`. A value exists only on a processor that has BMI2.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
pub(crate) struct Bmi2(());

#[cfg(target_arch = "x86_64")]
impl Bmi2 {
    pub(crate) fn of(set: InstructionSet) -> Option<Self> {
        (set >= InstructionSet::Avx2 && set <= cpu::best()).then_some(Self(()))
    }
}

#[cfg(target_arch = "x86_64")]
impl Gather for Bmi2 {
    #[inline(always)]
    fn extract(self, word: u64, mask: u64) -> u64 {
        // SAFETY: the processor has BMI2.
        unsafe { std::arch::x86_64::_pext_u64(word, mask) }
    }

    #[inline(always)]
    fn deposit(self, value: u64, mask: u64) -> u64 {
        // SAFETY: as above.
        unsafe { std::arch::x86_64::_pdep_u64(value, mask) }
    }
}

/// Runs `$body` with `$gather` bound to the best `Gather` of the instruction set `$set`, and
/// compiled for that set.
macro_rules! with_gather {
    ($set:expr, |$gather:ident| $body:expr) => {
        'done: {
            #[cfg(target_arch = "x86_64")]
            if let Some($gather) = $crate::gather::Bmi2::of($set) {
                break 'done $crate::cpu::tuned(
                    #[inline(always)]
                    move || $body,
                );
            }
            #[cfg(not(target_arch = "x86_64"))]
            let _ = $set;
            let $gather = $crate::gather::Plain;
            let result = $body;
            break 'done result;
        }
    };
}
pub(crate) use with_gather;

/// The instruction set to gather with. AMD's processors before Zen 3 emulate the bit-gather
/// instructions, slowly.
pub(crate) fn instruction_set() -> InstructionSet {
    static SET: std::sync::LazyLock<InstructionSet> = std::sync::LazyLock::new(|| {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("sse4a") && !is_x86_feature_detected!("vaes") {
            return InstructionSet::Plain;
        }
        cpu::best()
    });
    *SET
}

/// `Gather::deposit` with the best implementation for this processor. It dispatches on every call,
/// so it is for occasional use.
#[inline(always)]
pub(crate) fn deposit(value: u64, mask: u64) -> u64 {
    with_gather!(instruction_set(), |gather| gather.deposit(value, mask))
}
