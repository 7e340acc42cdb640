//! What the tests share: a folder to work in, a way to run the binary, texts, and the oracle.

pub mod files;
pub mod oracle;
mod run;
mod running;
mod sandbox;
pub mod texts;

pub use run::{Run, SUFFLUX};
pub use running::{Outcome, Running};
pub use sandbox::Sandbox;

pub const MIB: u64 = 1 << 20;
/// The periods of all difference covers.
pub const COVERS: [usize; 6] = [3, 7, 13, 21, 31, 39];

/// Exit statuses.
pub const FAILED: i32 = 1;
pub const USAGE: i32 = 2;

/// Says that this test cannot be run here.
pub fn skip(reason: &str) {
    use std::io::Write;
    // The harness would hide what `eprintln!` prints in a test that passes.
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    std::io::stderr().write_all(format!("\nskipped {test}: {reason}\n").as_bytes()).unwrap();
}

/// Builds from one file in a new sandbox, and asserts that it is read as `text`.
#[track_caller]
pub fn assert_text(name: &str, file: &[u8], flags: &str, text: &[u8]) -> Outcome {
    Sandbox::with_file(name, file).assert_reads_as(name, flags, text)
}

/// Runs a script in the Python that has other tools' readers, and returns what it prints.
#[track_caller]
pub fn python(sandbox: &Sandbox, script: &str, argument: &str) -> String {
    let python = std::env::var("SUFFLUX_PYTHON").unwrap_or("python3".into());
    let mut command = std::process::Command::new(python);
    let output =
        command.args(["-c", script, argument]).current_dir(sandbox.path("")).output().unwrap();
    assert!(
        output.status.success(),
        "{}(scripts/test installs the readers)",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// Runs a script in that Python after `shards.py`, which writes shards with pyarrow and has the
/// oracles for them.
#[cfg(feature = "parquet")]
#[track_caller]
pub fn with_shards(sandbox: &Sandbox, script: &str) -> String {
    python(sandbox, &format!("{}\n{script}", include_str!("shards.py")), "")
}

/// Builds from copies of `good.EXTENSION` that have one wrong byte each. Asserts that some builds
/// fail, and that each failure names the file and is no panic.
#[cfg(feature = "parquet")]
#[track_caller]
pub fn assert_damage_is_refused(sandbox: &Sandbox, extension: &str, field: &str) {
    let good = sandbox.read(&format!("good.{extension}"));
    let name = &format!("x.{extension}");
    let build = &format!("build {name} --field {field} -m 48M -q --force --restart");
    let mut rng = fastrand::Rng::with_seed(5);
    let mut refused = 0;
    for _ in 0..100 {
        let mut bytes = good.clone();
        bytes[rng.usize(..good.len())] = rng.u8(..);
        sandbox.write(name, &bytes);
        let outcome = sandbox.sufflux(build).finish();
        if outcome.status != Some(0) {
            outcome.assert_ended(FAILED, name);
            outcome.assert_never_says("bug");
            refused += 1;
        }
    }
    assert!(refused > 5, "{refused}");
}

/// A sandbox with the folder `corpus` that `shards.py` writes, and its index `array`.
#[cfg(feature = "parquet")]
pub fn indexed_shards(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    with_shards(&sandbox, "write_corpus()");
    sandbox.sufflux(&format!("build corpus -o array {flags}")).succeeds();
    sandbox
}
