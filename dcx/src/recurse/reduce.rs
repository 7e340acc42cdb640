//! Making the **reduced text**, which is the next level's text. It lists the kept names, class
//! after class. Each name is sent straight to the chunks of the reduced text that hold it.

use sufflux_em::{RankContext, Result, cpu, scatter::Scatter, scratch::BlockFile};

use crate::{
    level::Level,
    name::stored::{NameReader, StoredNames},
    sample::scheme::MOST_CLASSES,
    text::{Text, bits, pieces::Substring, prefix_scan},
};

/// Sends every chunk's kept names to the scatter `pieces`, as parts of the text `reduced`. The
/// files belong to the journal's `entry`. Collective.
pub fn send(
    ctx: &RankContext,
    level: &Level,
    stored: &StoredNames,
    reduced: &Text,
    pieces: &Scatter,
    entry: &str,
) -> Result<()> {
    let Level { text, sample, .. } = level;
    let slots = level.slots();
    // For each chunk and class, where its names begin in the reduced text.
    let starts = BlockFile::create(&ctx.scratch, &format!("{entry}~starts"), slots)?;
    let class_start = |class| stored.names.kept[..class].iter().sum();
    let class_starts = (0..sample.classes()).map(class_start).collect();
    prefix_scan(ctx, &text.chunks, class_starts, u64::wrapping_add, &stored.counts, &starts)?;

    ctx.route(|worker| {
        let mut names = NameReader::open(level, stored, &worker.budget)?;
        let words = bits::words_for(sample.most, reduced.bits) + bits::SLACK;
        let mut packed = worker.budget.reserve("kept names", words)?;
        let mut sender = pieces.sender(worker)?;
        while let Some(slot) = worker.claim(slots)? {
            names.read(slot)?;
            let mut label = level.sample_addresses().first(text.chunks.at(worker.rank, slot));
            for (class, &start) in starts.get(slot, &mut [0; MOST_CLASSES])?.iter().enumerate() {
                let kept = names.kept(class);
                cpu::tuned(
                    #[inline(always)]
                    || bits::pack(kept.iter().copied(), reduced.bits, &mut packed),
                );
                let substring = Substring { packed: &packed, indices: 0..kept.len(), label };
                substring.send(reduced, start, &mut |piece| sender.push(piece))?;
                label += kept.len() as u64;
            }
            sender.poll()?;
        }
        sender.finish()
    })?;
    Ok(())
}
