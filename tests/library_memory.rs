//! A program keeps to its limit on memory, though the library leaves its allocator alone. The peak
//! is the process's, so this is the only test in it.

#![cfg(target_os = "linux")]

use std::{fs, io::Write, path::Path};

use sufflux::Build;

const MIB: u64 = 1 << 20;

fn resident_bytes() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.split_whitespace().next().unwrap().parse::<u64>().unwrap() << 10
}

#[track_caller]
fn assert_within(limit: u64, input: &Path) {
    let build = Build::new([input], input.with_extension("sa5")).memory(limit).threads(2);
    let report = build.run_with_report().unwrap();
    assert!(report.levels[0].spilled_bytes > 0, "{report:?}");
    assert!(report.peak_rss_bytes <= limit, "{} bytes, over {limit}", report.peak_rss_bytes);
}

/// Writes zstd files with windows of 8 MiB, which are long enough for the decompressor to fill its window.
fn write_archives(folder: &Path, rng: &mut fastrand::Rng) {
    fs::create_dir(folder).unwrap();
    let mut block = [0; 1 << 16];
    for number in 0..4 {
        let file = fs::File::create(folder.join(format!("{number}.txt.zst"))).unwrap();
        let mut encoder = zstd::Encoder::new(file, 1).unwrap();
        encoder.window_log(23).unwrap();
        for _ in 0..9 * MIB / block.len() as u64 {
            block.fill_with(|| rng.u8(b'a'..=b'd'));
            encoder.write_all(&block).unwrap();
        }
        encoder.finish().unwrap();
    }
}

#[test]
fn windows_and_vocabularies_do_not_stay_on_the_heap() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let [archives, tokens] = ["archives", "tokens.u32"].map(|name| folder.path().join(name));
    write_archives(&archives, &mut rng);
    // Freeing this block makes glibc keep smaller blocks on its heap, as in most programs.
    let ids: Vec<u32> = (0..5_000_000).map(|_| rng.u32(..270_000)).collect();
    fs::write(&tokens, bytemuck::cast_slice(&ids)).unwrap();
    drop(ids);

    // The peak never falls, so the lower limit comes first.
    assert_within(resident_bytes() + 36 * MIB, &archives);
    assert_within(resident_bytes() + 44 * MIB, &tokens);
}
