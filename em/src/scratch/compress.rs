//! Deciding whether zstd pays: whether it takes less time than the disk would for the bytes that
//! it saves. Both are measured as the job goes, since a disk is fast until the page cache fills.

use std::time::{Duration, Instant};

use zstd::zstd_safe::CCtx;

use super::Compress;

/// Where writing a byte takes fewer nanoseconds than this, zstd is not even tried.
const FAST_DISK_NANOS: f64 = 2.0;
/// While it does not pay, one extent in so many is still tried.
const TRIAL_INTERVAL: u64 = 64;
/// A byte that is not written is not read either, so it saves this many times its writing.
const WRITE_AND_READ: f64 = 1.5;
/// The weight that earlier measurements keep at each new one, so that a rate follows a change.
const DECAY: f64 = 0.99;
/// zstd's fastest regular level, since it competes with a disk.
const ZSTD_LEVEL: i32 = 1;

/// A ratio of two sums in which older terms fade.
#[derive(Default)]
struct Rate {
    nanos: f64,
    bytes: f64,
}

impl Rate {
    fn add(&mut self, bytes: usize, time: Duration) {
        self.nanos = DECAY * self.nanos + time.as_nanos() as f64;
        self.bytes = DECAY * self.bytes + bytes as f64;
    }

    fn nanos_per_byte(&self) -> f64 {
        self.nanos / self.bytes.max(1.0)
    }
}

/// One writer's compressor.
pub(super) struct Zstd {
    mode: Compress,
    context: Option<CCtx<'static>>,
    extents: u64,
    writing: Rate,
    saving: Rate,
}

impl Zstd {
    pub(super) fn new(mode: Compress) -> Self {
        Self { mode, context: None, extents: 0, writing: Rate::default(), saving: Rate::default() }
    }

    pub(super) fn wrote(&mut self, bytes: usize, time: Duration) {
        self.writing.add(bytes, time);
    }

    fn wanted(&mut self) -> bool {
        self.extents += 1;
        let disk = self.writing.nanos_per_byte();
        match self.mode {
            Compress::None => false,
            Compress::Zstd => true,
            Compress::Auto => {
                disk > FAST_DISK_NANOS
                    && (self.extents.is_multiple_of(TRIAL_INTERVAL)
                        || self.saving.nanos_per_byte() < WRITE_AND_READ * disk)
            }
        }
    }

    /// The length of a frame in `room`, which has the size to beat, if one is wanted and fits.
    pub(super) fn compress(&mut self, bytes: &[u8], room: &mut [u8]) -> Option<usize> {
        if !self.wanted() {
            return None;
        }
        let start = Instant::now();
        let len =
            self.context.get_or_insert_with(CCtx::create).compress(room, bytes, ZSTD_LEVEL).ok();
        self.saving.add(len.map_or(0, |len| room.len() - len), start.elapsed());
        len
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 640 extents `auto` compresses, at these nanoseconds for a byte.
    fn compressed(writing: u64, saving: u64) -> usize {
        let mut zstd = Zstd::new(Compress::Auto);
        zstd.wrote(1000, Duration::from_micros(writing));
        zstd.saving.add(1000, Duration::from_micros(saving));
        (0..640).filter(|_| zstd.wanted()).count()
    }

    #[test]
    fn auto_compresses_only_for_a_slow_disk_and_a_real_saving() {
        assert_eq!(compressed(1, 1), 0);
        assert_eq!(compressed(10, 5), 640);
        assert_eq!(compressed(10, 100), 10);
    }
}
