//! A file's audience: the users besides its owner who may read or write it. An output never gets a
//! wider audience than the inputs that it is made from.

use std::{
    fs::{self, Metadata, Permissions},
    io,
    os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::paths::{folder_of, metadata_of};
use crate::{Result, comm::Comm};

// A mode has three bits for each class of users:  owner rwx | group rwx | others rwx.
const READ: u32 = 0o4;
const READ_WRITE: u32 = 0o6;
const SEARCH: u32 = 0o1;
const GROUP_SHIFT: u32 = 3;
const GROUP_AND_OTHERS: u32 = 0o077;
pub const PRIVATE_FOLDER: u32 = 0o700;
const PERMISSION_BITS: u32 = 0o7777;

/// The rights to read and to write that users other than the owner have. Rights are written like
/// the lowest three bits of a mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Audience {
    everyone: u32,
    /// The id of a group whose members have more rights, and those rights.
    group: Option<(u32, u32)>,
}

impl Audience {
    pub const EVERYONE: Self = Self { everyone: READ_WRITE, group: None };
    pub const OWNER: Self = Self { everyone: 0, group: None };

    /// The audience of a file or a folder, ignoring the folders above it. A path that does not
    /// exist restricts nobody.
    pub fn of_file(path: &Path) -> Self {
        let metadata = match metadata_of(path) {
            Ok(metadata) => metadata,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Self::EVERYONE,
            Err(_) => return Self::OWNER,
        };
        // A folder only decides who can reach its files, which takes the right to search.
        let rights = |class: u32| match metadata.is_dir() {
            true if class & SEARCH == 0 => 0,
            true => READ_WRITE,
            false => class & READ_WRITE,
        };
        let members = rights(metadata.mode() >> GROUP_SHIFT);
        let everyone = rights(metadata.mode()) & members;
        let group = (members != everyone).then(|| sole_group(path, &metadata)).flatten();
        Self { everyone, group: group.map(|id| (id, members)) }
    }

    /// Like `of_file`, but a folder's audience is narrowed by each file in it.
    pub fn of_whole(path: &Path) -> Self {
        let files = fs::read_dir(path).into_iter().flatten().flatten();
        files.map(|file| Self::of_file(&file.path())).fold(Self::of_file(path), Self::and)
    }

    /// The intersection of two audiences.
    pub fn and(self, other: Self) -> Self {
        let everyone = self.everyone & other.everyone;
        let shared = |(id, _)| (id, self.rights_of(Some(id)) & other.rights_of(Some(id)));
        let mut groups = self.group.into_iter().chain(other.group).map(shared);
        Self { everyone, group: groups.find(|&(_, rights)| rights != everyone) }
    }

    /// The intersection of the audiences of all ranks. Collective.
    pub fn of_all_ranks(self, comm: &Comm) -> Result<Self> {
        Ok(comm.all_gather_value(&self)?.into_iter().fold(Self::EVERYONE, Self::and))
    }

    fn rights_of(self, group: Option<u32>) -> u32 {
        self.group.filter(|&(id, _)| Some(id) == group).map_or(self.everyone, |(_, rights)| rights)
    }

    /// Removes from the mode of `path` every right that this audience does not have.
    pub fn confine(self, path: &Path) -> io::Result<()> {
        self.grant(path, fs::metadata(path)?.mode())
    }

    /// Sets the rights of the group and of others on a file or a folder. They get the rights that
    /// both this audience and the file mode `usual` allow.
    pub fn grant(self, path: &Path, usual: u32) -> io::Result<()> {
        let metadata = fs::metadata(path)?;
        let with_search = |rights: u32| match metadata.is_dir() && rights & READ != 0 {
            true => rights | SEARCH,
            false => rights,
        };
        let members = self.rights_of(sole_group(path, &metadata)) & (usual >> GROUP_SHIFT);
        let others = self.everyone & usual;
        let now = metadata.mode() & PERMISSION_BITS;
        let mode =
            now & !GROUP_AND_OTHERS | with_search(members) << GROUP_SHIFT | with_search(others);
        if mode == now {
            return Ok(());
        }
        // A file system that keeps no modes refuses even the owner.
        match fs::set_permissions(path, Permissions::from_mode(mode)) {
            Err(cause) if !is_anothers(path) && keeps_no_modes(&cause) => Ok(()),
            other => other,
        }
    }
}

/// Whether `path` exists and belongs to another user.
pub fn is_anothers(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.uid() != rustix::process::geteuid().as_raw())
}

fn keeps_no_modes(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::Unsupported)
}

/// The group that the mode's group bits apply to. It is `None` if the file has an access control
/// list, since the bits then apply to every user and group that the list names.
fn sole_group(path: &Path, metadata: &Metadata) -> Option<u32> {
    let has_list = rustix::fs::getxattr(path, "system.posix_acl_access", &mut [0u8; 0][..]).is_ok();
    (!has_list).then(|| metadata.gid())
}

/// Finds the audiences of inputs, taking into account the folders that they lie in.
pub struct InputAudiences {
    /// The deepest real folder that holds all outputs. This folder and those above it protect the
    /// outputs as they do the inputs, so they need not narrow an audience.
    shared_folder: PathBuf,
    /// The last input's folder, and the audience that can reach it.
    last: Option<(PathBuf, Audience)>,
}

impl InputAudiences {
    /// `folders` are the folders that the outputs go to.
    pub fn new<'a>(folders: impl IntoIterator<Item = &'a Path>) -> Self {
        let real = |folder| fs::canonicalize(folder).unwrap_or_else(|_| "/".into());
        let common = |a: PathBuf, b: PathBuf| {
            a.ancestors().find(|above| b.starts_with(above)).unwrap_or(&b).to_owned()
        };
        let shared_folder = folders.into_iter().map(real).reduce(common).unwrap_or_default();
        Self { shared_folder, last: None }
    }

    pub fn of(&mut self, input: &Path) -> Audience {
        let own = Audience::of_whole(input);
        // A pipe lies in no folder. For a file that is gone, nothing tells who could read it.
        let Ok(real) = fs::canonicalize(input) else {
            return if metadata_of(input).is_ok() { own } else { Audience::OWNER };
        };
        let folder = folder_of(&real);
        if self.last.as_ref().is_none_or(|(last, _)| last != folder) {
            let shields =
                folder.ancestors().take_while(|above| !self.shared_folder.starts_with(above));
            let audience = shields.map(Audience::of_file).fold(Audience::EVERYONE, Audience::and);
            self.last = Some((folder.into(), audience));
        }
        self.last.as_ref().map_or(own, |(_, through_folders)| own.and(*through_folders))
    }
}

/// Creates a folder that only its owner can use. If the folder exists, it is made private.
pub fn make_private_folder(path: &Path) -> io::Result<()> {
    match fs::DirBuilder::new().mode(PRIVATE_FOLDER).create(path) {
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => Audience::OWNER.confine(path),
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_keeps_only_the_rights_that_all_files_give_it() {
        let group = |id| Audience { everyone: 0, group: Some((id, READ)) };
        let public = Audience { everyone: READ, group: Some((1, READ_WRITE)) };
        assert_eq!(public.and(group(2)), group(2));
        assert_eq!(group(2).and(group(2)), group(2));
        assert_eq!(group(2).and(group(3)), Audience::OWNER);
        assert_eq!(public.and(Audience::EVERYONE), public);
    }
}
