//! The names in a folder, in order, by a merge sort on tapes.

use std::{
    cmp::Reverse, collections::BinaryHeap, ffi::OsString, fs, ops::Range, os::unix::ffi::OsStrExt,
    path::Path,
};

use sufflux_em::{IoContext, Result};

use super::tape::Tape;

/// The names that are sorted in memory at once.
const RUN: usize = 4096;
/// The runs that are merged at once.
const FAN_IN: usize = 32;

/// Hidden names, which begin with a dot, are left out.
pub fn sorted(folder: &Path, scratch: &Path) -> Result<Tape<OsString>> {
    let entries = fs::read_dir(folder).cannot("read", folder)?;
    let names = entries.map(|entry| Ok(entry.cannot("read", folder)?.file_name()));
    let is_hidden = |name: &OsString| name.as_bytes().starts_with(b".");
    sort(names.filter(|name| !name.as_ref().is_ok_and(is_hidden)), RUN, scratch)
}

fn sort(
    names: impl Iterator<Item = Result<OsString>>,
    run_len: usize,
    scratch: &Path,
) -> Result<Tape<OsString>> {
    let mut names = names.peekable();
    let mut tape = Tape::new(scratch);
    let mut runs = Vec::new();
    while names.peek().is_some() {
        let mut run = names.by_ref().take(run_len).collect::<Result<Vec<_>>>()?;
        run.sort_unstable();
        let start = tape.end();
        run.iter().try_for_each(|name| tape.push(name))?;
        runs.push(start..tape.end());
    }
    while runs.len() > 1 {
        let mut merged = Tape::new(scratch);
        let longer = runs.chunks(FAN_IN).map(|runs| merge(&tape, runs, &mut merged));
        runs = longer.collect::<Result<_>>()?;
        tape = merged;
    }
    Ok(tape)
}

/// Returns the span of the merged run.
fn merge(
    from: &Tape<OsString>,
    runs: &[Range<u64>],
    to: &mut Tape<OsString>,
) -> Result<Range<u64>> {
    let start = to.end();
    let mut runs: Vec<_> = runs.iter().map(|run| from.play(run.clone())).collect();
    let mut heads = BinaryHeap::new();
    for (index, run) in runs.iter_mut().enumerate() {
        heads.extend(run.next().transpose()?.map(|name| Reverse((name, index))));
    }
    while let Some(Reverse((name, index))) = heads.pop() {
        to.push(&name)?;
        heads.extend(runs[index].next().transpose()?.map(|name| Reverse((name, index))));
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
        let tape = sort(names.iter().cloned().map(Ok), 7, scratch.path()).unwrap();
        names.sort();
        assert_eq!(tape.play_all().collect::<Result<Vec<_>>>().unwrap(), names);
    }
}
