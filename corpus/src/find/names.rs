//! The names in a folder, in order, by an external merge sort.

use std::{
    cmp::Reverse, collections::BinaryHeap, ffi::OsString, fs, ops::Range, os::unix::ffi::OsStrExt,
    path::Path,
};

use sufflux_em::{IoContext, Result};

use crate::spill_list::SpillList;

/// The names that are sorted in memory at once: about a MiB, if all are as long as names get.
const RUN_NAMES: usize = 4096;
/// The runs that are merged at once, each through a buffer of its own.
const FAN_IN: usize = 32;

/// Hidden names, which begin with a dot, are left out.
pub fn sorted(folder: &Path, scratch: &Path) -> Result<SpillList<OsString>> {
    let entries = fs::read_dir(folder).cannot("read", folder)?;
    let names = entries.map(|entry| Ok(entry.cannot("read", folder)?.file_name()));
    let is_hidden = |name: &OsString| name.as_bytes().starts_with(b".");
    sort_names(names.filter(|name| !name.as_ref().is_ok_and(is_hidden)), scratch)
}

pub fn sort_names(
    names: impl Iterator<Item = Result<OsString>>,
    scratch: &Path,
) -> Result<SpillList<OsString>> {
    sort(names, RUN_NAMES, scratch)
}

fn sort(
    names: impl Iterator<Item = Result<OsString>>,
    run_len: usize,
    scratch: &Path,
) -> Result<SpillList<OsString>> {
    let mut names = names.peekable();
    let mut list = SpillList::new(scratch);
    let mut runs = Vec::new();
    while names.peek().is_some() {
        let mut run = names.by_ref().take(run_len).collect::<Result<Vec<_>>>()?;
        run.sort_unstable();
        let start = list.end();
        for name in &run {
            list.push(name)?;
        }
        runs.push(start..list.end());
    }
    while runs.len() > 1 {
        let mut merged = SpillList::new(scratch);
        let longer = runs.chunks(FAN_IN).map(|runs| merge(&list, runs, &mut merged));
        runs = longer.collect::<Result<_>>()?;
        list = merged;
    }
    Ok(list)
}

/// Returns the span of the merged run.
fn merge(
    from: &SpillList<OsString>,
    runs: &[Range<u64>],
    to: &mut SpillList<OsString>,
) -> Result<Range<u64>> {
    let start = to.end();
    let mut runs: Vec<_> = runs.iter().map(|run| from.iter_span(run.clone())).collect();
    // The next name of each run, with the run's index.
    let mut heap = BinaryHeap::new();
    for (index, run) in runs.iter_mut().enumerate() {
        if let Some(name) = run.next() {
            heap.push(Reverse((name?, index)));
        }
    }
    while let Some(Reverse((name, index))) = heap.pop() {
        to.push(&name)?;
        if let Some(next) = runs[index].next() {
            heap.push(Reverse((next?, index)));
        }
    }
    Ok(start..to.end())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_sorted_through_several_merges() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let scratch = tempfile::tempdir().unwrap();
        let mut names: Vec<OsString> =
            (0..20_000).map(|_| rng.u32(..).to_string().into()).collect();
        let list = sort(names.iter().cloned().map(Ok), 7, scratch.path()).unwrap();
        names.sort();
        assert_eq!(list.iter().collect::<Result<Vec<_>>>().unwrap(), names);
    }
}
