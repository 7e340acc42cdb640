//! The phases of a level, for the display of progress.

use sufflux_em::clock::Phase;

pub const DEAL: Phase = Phase { action: "dealing out chunks", ends_at: 0.04 };
pub const SAMPLE: Phase = Phase { action: "choosing samples", ends_at: 0.06 };
pub const NAME: Phase = Phase { action: "naming samples", ends_at: 0.18 };
pub const STORE_NAMES: Phase = Phase { action: "storing names", ends_at: 0.2 };
pub const RANK: Phase = Phase { action: "ranking samples", ends_at: 0.45 };
pub const PHRASES: Phase = Phase { action: "scattering phrases", ends_at: 0.5 };
pub const SORT: Phase = Phase { action: "sorting suffixes", ends_at: 0.99 };

/// The share of a level's time that the recursion takes, between `STORE_NAMES` and `RANK`.
const RECURSION_SHARE: f64 = 0.23;

/// `phase` of the level at `depth`, with its end converted to the top level's scale.
pub fn at_depth(phase: Phase, depth: usize) -> Phase {
    let one_level_up = |share, _| STORE_NAMES.ends_at + RECURSION_SHARE * share;
    Phase { ends_at: (0..depth).fold(phase.ends_at, one_level_up), ..phase }
}
