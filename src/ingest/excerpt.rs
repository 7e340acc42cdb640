//! A sample of a text that is too long to read: blocks from evenly spaced places.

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
    let step = total.div_ceil(blocks).next_multiple_of(block_bytes);
    let mut buffer = vec![0; block_bytes as usize];
    let mut at = 0;
    for file in files {
        let file_len = file.len;
        let whole = FileRange::whole(&file.path, file_len);
        while at < file_len {
            let len = (file_len - at).min(block_bytes);
            let block = &mut buffer[..len as usize];
            whole.open(traffic)?.read(at, block)?;
            visit(block);
            // If the blocks cover the whole text, the next file goes on right after a short block.
            at += if step == block_bytes { len } else { step };
        }
        at -= file_len;
    }
    Ok(())
}
