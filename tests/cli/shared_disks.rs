//! The peculiarities of a cluster's shared file system, imitated by a shim over the C library.

#![cfg(target_os = "linux")]

use crate::support::{Sandbox, texts};

/// Lustre without the mount option `flock`.
const NO_LOCKS: &str = r#"
#include <errno.h>

int flock(int fd, int operation) { return errno = ENOSYS, -1; }
"#;

#[test]
fn missing_locks_are_one_warning() {
    let sandbox = Sandbox::with_shim(NO_LOCKS);
    let text = texts::versions(10_000);
    sandbox.write("input", &text);
    for command in ["build input -o array", "dups array -l 50 --write clean"] {
        let run = sandbox.sufflux(&format!("{command} -m 48M --scratch scratch")).ranks_if_mpi(3);
        let outcome = run.wrapped(&["env", "LD_PRELOAD=./shim.so"]).succeeds();
        outcome.assert_ended(0, "cannot lock");
        outcome.assert_warns(&["cannot lock"]);
    }
    sandbox.assert_array("array", &text);
}
