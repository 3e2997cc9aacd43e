//! Containers for use under a PI lock: no operation copies their contents, and their memory can be
//! allocated outside the lock.

pub mod plist;
pub mod segments;
pub mod table;
