//! The file of `--stats`.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use serde::Serialize;
use sufflux_em::{
    IoContext, RankContext, Result,
    files::{DraftFile, paths::real_path},
    scratch::close,
};

use crate::sys::memory;

const ACTION: &str = "write the report to";

/// The resources that a run has used, over all ranks. `Report` describes the fields.
#[derive(Serialize)]
pub struct Usage {
    pub ranks: usize,
    pub threads: usize,
    pub peak_rss_bytes: u64,
    pub io_read_bytes: u64,
    pub io_written_bytes: u64,
    pub network_bytes: u64,
    pub network_messages: u64,
    pub peak_scratch_bytes: u64,
}

impl Usage {
    /// Collective.
    pub fn gather(ctx: &RankContext) -> Result<Self> {
        let comm = ctx.comm;
        let traffic = ctx.scratch.traffic();
        let sent = comm.sent();
        Ok(Self {
            ranks: comm.size(),
            threads: comm.max(ctx.threads() as u64)? as usize,
            peak_rss_bytes: comm.max(memory::peak_resident_bytes())?,
            io_read_bytes: comm.sum(traffic.read())?,
            io_written_bytes: comm.sum(traffic.written())?,
            network_bytes: comm.sum(sent.bytes)?,
            network_messages: comm.sum(sent.messages)?,
            peak_scratch_bytes: comm.sum(ctx.scratch.peak())?,
        })
    }
}

/// Finds out before the long work whether `write` would fail.
pub fn check(path: &Path) -> Result<()> {
    if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        return Err(io::ErrorKind::IsADirectory).cannot(ACTION, path);
    }
    if is_stream(path) {
        return Ok(());
    }
    DraftFile::beside(&real_path(path).cannot(ACTION, path)?).map(drop)
}

/// Writes `report` as JSON. A reader sees the old file or the whole report, never a part.
pub fn write(path: &Path, report: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(report).cannot(ACTION, path)? + "\n";
    if is_stream(path) {
        return append(path, &json).cannot(ACTION, path);
    }
    let draft = DraftFile::beside(&real_path(path).cannot(ACTION, path)?)?;
    draft.file().write_all(json.as_bytes()).cannot(ACTION, path)?;
    draft.publish()
}

/// Whether `path` is a device, a pipe or the log behind an open descriptor. A rename would destroy those.
fn is_stream(path: &Path) -> bool {
    let descriptors = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];
    descriptors.iter().any(|name| path.starts_with(name))
        || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file())
}

fn append(path: &Path, json: &str) -> io::Result<()> {
    let mut file = File::options().append(true).open(path)?;
    file.write_all(json.as_bytes())?;
    close(file)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_report_replaces_a_file_and_leaves_no_other() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("stats.json");
        fs::write(&path, "old").unwrap();
        check(&path).unwrap();
        write(&path, &[7]).unwrap();
        assert_eq!(serde_json::from_slice::<[u8; 1]>(&fs::read(&path).unwrap()).unwrap(), [7]);
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_hopeless_path_is_refused_early() {
        let dir = tempfile::tempdir().unwrap();
        for name in [".", "new/", "missing/stats.json"] {
            assert!(check(&dir.path().join(name)).is_err(), "{name}");
        }
    }
}
