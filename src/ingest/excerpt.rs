//! A sample of a text that is too long to read: one block from each of some equal stretches. The blocks
//! are drawn at random, since evenly spaced blocks can miss all copies in a text that repeats with a period.

use sufflux_corpus::Input;
use sufflux_dcx::text::FileRange;
use sufflux_em::{Result, scratch::Traffic};

/// The number and the size of the blocks. The size must be a multiple of every symbol's width.
#[derive(Clone, Copy)]
pub struct Spacing {
    pub blocks: u64,
    pub block_bytes: u64,
}

/// Passes `visit` the blocks of plain `files`, which have `total` bytes together.
pub fn each_block<'a>(
    files: impl IntoIterator<Item = &'a Input>,
    total: u64,
    Spacing { blocks, block_bytes }: Spacing,
    traffic: &Traffic,
    mut visit: impl FnMut(&[u8]),
) -> Result<()> {
    let stretch_blocks = total.div_ceil(blocks).div_ceil(block_bytes).max(1);
    let mut rng = fastrand::Rng::with_seed(total);
    let mut draw =
        |stretch: u64| (stretch * stretch_blocks + rng.u64(..stretch_blocks)) * block_bytes;
    let mut buffer = vec![0; block_bytes as usize];
    let mut stretch = 0;
    // The start of a text often has symbols of its own.
    let mut at = 0;
    // The bytes of the files before this one.
    let mut before = 0;
    for file in files {
        let whole = FileRange::whole(&file.path, file.len);
        while at < before + file.len {
            let len = (before + file.len - at).min(block_bytes);
            let block = &mut buffer[..len as usize];
            whole.open(traffic)?.read(at - before, block)?;
            visit(block);
            stretch += 1;
            // If the blocks cover the whole text, the next file goes on right after a short block.
            at = if stretch_blocks == 1 { at + len } else { draw(stretch) };
        }
        before += file.len;
    }
    Ok(())
}
