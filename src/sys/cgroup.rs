//! The limits of this process's control groups, in versions 1 and 2.
//!
//! A group's limit also binds all groups below it, so the tightest on the way up counts. A file
//! that is missing, or says `max` or `-1`, sets no limit.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// The limit on memory, in bytes. `memory.high` counts too: beyond `memory.high` a process is not killed, but
/// throttled to a crawl.
pub fn memory_limit() -> Option<u64> {
    let files = ["memory.max", "memory.high", "memory.limit_in_bytes"];
    let limits = |group: &PathBuf| files.map(|file| read(group, file)?.parse::<u64>().ok());
    groups("memory").iter().flat_map(limits).flatten().min()
}

/// The cores' worth of time that the group may use, rounded up.
#[cfg(feature = "cli")]
pub fn cpu_quota() -> Option<usize> {
    let quota = |group: &PathBuf| {
        let (quota, period) = match read(group, "cpu.max") {
            Some(both) => both.split_once(' ').map(|(q, p)| (q.to_owned(), p.to_owned()))?,
            None => (read(group, "cpu.cfs_quota_us")?, read(group, "cpu.cfs_period_us")?),
        };
        Some(quota.parse::<usize>().ok()?.div_ceil(period.parse::<usize>().ok()?.max(1)))
    };
    groups("cpu").iter().filter_map(quota).min()
}

/// The cores that the group may run on, as a list such as `0-3,8`.
#[cfg(feature = "cli")]
pub fn cpu_list() -> Option<String> {
    let list = |group: &PathBuf| {
        read(group, "cpuset.cpus.effective").or_else(|| read(group, "cpuset.effective_cpus"))
    };
    groups("cpuset").iter().find_map(list)
}

fn read(group: &Path, file: &str) -> Option<String> {
    Some(fs::read_to_string(group.join(file)).ok()?.trim().to_owned())
}

fn groups(controller: &str) -> Vec<PathBuf> {
    let table = |name| read(Path::new("/proc/self"), name).unwrap_or_default();
    folders(controller, &table("cgroup"), &table("mountinfo"))
}

/// The folders of this process's group and of its visible ancestors, from the inside out.
fn folders(controller: &str, memberships: &str, mounts: &str) -> Vec<PathBuf> {
    // Version 2 lists no controllers, so the empty name finds its line.
    let lists = |list: &str, name: &str| list.split(',').any(|item| item == name);
    let group = |name: &str| {
        memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            lists(controllers, name).then_some(Path::new(path))
        })
    };
    let under_mount = |line: &str| {
        let (place, kind) = line.split_once(" - ")?;
        let group = match kind.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => group("")?,
            ["cgroup", _, options] if lists(options, controller) => group(controller)?,
            _ => return None,
        };
        // A container mounts only its own subtree, whose root the group's path still includes.
        let mut fields = place.split(' ').skip(3);
        let root = fields.next()?;
        let mount = Path::new(fields.next()?);
        let inner = group.strip_prefix(root).ok()?;
        Some(inner.ancestors().map(|path| mount.join(path)).collect::<Vec<_>>())
    };
    mounts.lines().filter_map(under_mount).flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_2_is_walked_to_the_root() {
        let mounts = "30 23 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw,nsdelegate";
        let expected = ["/cg/job/step", "/cg/job", "/cg"].map(PathBuf::from);
        assert_eq!(folders("memory", "0::/job/step", mounts), expected);
    }

    #[test]
    fn version_1_is_found_inside_a_container() {
        let memberships = "4:memory:/docker/a/job\n3:cpuset:/\n2:cpu,cpuacct:/docker/a";
        let mounts = "33 32 0:30 /docker/a /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n\
            35 32 0:32 / /cg/cpuset rw - cgroup cgroup rw,cpuset\n\
            36 32 0:33 /docker/a /cg/memory rw - cgroup cgroup rw,memory";
        let expected = ["/cg/memory/job", "/cg/memory"].map(PathBuf::from);
        assert_eq!(folders("memory", memberships, mounts), expected);
        assert_eq!(folders("cpu", memberships, mounts), [Path::new("/cg/cpu")]);
    }
}
