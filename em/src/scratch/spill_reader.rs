//! Reading a bucket back, in no particular order.

use zstd::zstd_safe::DCtx;

use super::{Spill, extent, link::Link};
use crate::{Budget, Buffer, Result, lock};

pub(crate) struct SpillReader<'a> {
    spill: &'a Spill,
    extent: Buffer,
    records: Buffer,
    zstd: Option<DCtx<'static>>,
}

impl<'a> SpillReader<'a> {
    pub(crate) fn open(budget: &Budget, spill: &'a Spill) -> Result<Self> {
        let extent = budget.reserve("an extent", extent::bound(spill.extent_words) + 1)?;
        let records = budget.reserve("an extent's records", spill.extent_words)?;
        Ok(Self { spill, extent, records, zstd: None })
    }

    /// Fills `records`, which has exactly the bucket's size.
    pub(crate) fn load(&mut self, bucket: usize, mut records: &mut [u64]) -> Result<()> {
        let Self { spill, extent, zstd, .. } = self;
        each_extent(spill, bucket, extent, |link, extent| {
            // Chains are read from the end, so this puts the records back in their order.
            let start = records.len() - extent::record_count(extent) * spill.width();
            let (front, back) = std::mem::take(&mut records).split_at_mut(start);
            records = front;
            extent::decode(spill.shape, extent, zstd, back).ok_or_else(|| spill.files.damaged(link))
        })
    }

    /// Shows the bucket to `visit`, an extent at a time.
    pub(crate) fn stream(
        &mut self,
        bucket: usize,
        mut visit: impl FnMut(&mut [u64]) -> Result<()>,
    ) -> Result<()> {
        let Self { spill, extent, records, zstd } = self;
        each_extent(spill, bucket, extent, |link, extent| {
            let records = &mut records[..extent::record_count(extent) * spill.width()];
            extent::decode(spill.shape, extent, zstd, records)
                .ok_or_else(|| spill.files.damaged(link))?;
            visit(records)
        })
    }
}

fn each_extent(
    spill: &Spill,
    bucket: usize,
    buffer: &mut [u64],
    mut visit: impl FnMut(Link, &[u64]) -> Result<()>,
) -> Result<()> {
    let mut chain = lock(&spill.chains[bucket]).clone();
    loop {
        // After the first extent that is not cached, all that follow are asked for at once.
        let mut cold = false;
        while let Some(link) = chain.latest.pop() {
            let block = &mut buffer[..link.words()];
            if cold || !spill.fetch_cached(link, bucket, block) {
                if !cold {
                    cold = true;
                    spill.files.read_ahead(&chain.latest);
                }
                spill.fetch(link, bucket, block)?;
            }
            visit(link, buffer)?;
        }
        if !spill.load_older_links(bucket, &mut chain)? {
            return Ok(());
        }
    }
}
