//! Files, in blocking closures.
//!
//! Each operation runs at its caller's base priority, and is lent any boost while it is awaited. The
//! kernel's own work on a disk inherits nothing.
//!
//! # Cancel safety
//!
//! The same holds for every function and method here: once it has been polled, the operation runs to
//! its end even if the future is dropped.

mod directory;
mod file;
mod open_options;

use std::fs::{self, Metadata, Permissions};
use std::io;
use std::path::{Path, PathBuf};

#[doc(no_inline)]
pub use std::fs::FileTimes;

pub use self::directory::{DirBuilder, DirEntry, ReadDir, read_dir};
pub use self::file::File;
pub use self::open_options::OpenOptions;
use super::io::blocking::offload;

/// Declares functions that take only paths, each of which calls its namesake in the module given.
macro_rules! offloaded {
    ($module:path: $($name:ident($($path:ident),+) -> $output:ty;)*) => {$(
        #[doc = concat!("[`", stringify!($module), "::", stringify!($name), "()`], off the lane.")]
        pub async fn $name($($path: impl AsRef<Path>),+) -> io::Result<$output> {
            use $module as module;
            $(let $path = $path.as_ref().to_owned();)+
            offload(|| module::$name($($path),+)).await
        }
    )*};
}

offloaded! {
    std::fs:
    canonicalize(path) -> PathBuf;
    copy(from, to) -> u64;
    create_dir(path) -> ();
    create_dir_all(path) -> ();
    hard_link(original, link) -> ();
    metadata(path) -> Metadata;
    read(path) -> Vec<u8>;
    read_link(path) -> PathBuf;
    read_to_string(path) -> String;
    remove_dir(path) -> ();
    remove_dir_all(path) -> ();
    remove_file(path) -> ();
    rename(from, to) -> ();
    symlink_metadata(path) -> Metadata;
}

offloaded! {
    std::os::unix::fs:
    symlink(original, link) -> ();
}

/// [`Path::try_exists`], off the lane.
pub async fn try_exists(path: impl AsRef<Path>) -> io::Result<bool> {
    let path = path.as_ref().to_owned();
    offload(move || path.try_exists()).await
}

/// [`std::fs::set_permissions`], off the lane.
pub async fn set_permissions(path: impl AsRef<Path>, permissions: Permissions) -> io::Result<()> {
    let path = path.as_ref().to_owned();
    offload(|| fs::set_permissions(path, permissions)).await
}

/// [`std::fs::write`], off the lane.
pub async fn write(path: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> io::Result<()> {
    let (path, contents) = (path.as_ref().to_owned(), contents.as_ref().to_owned());
    offload(|| fs::write(path, contents)).await
}
