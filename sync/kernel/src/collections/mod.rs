//! Containers for use under a PI lock: no operation copies their contents, and their memory can be
//! allocated outside the lock.

pub mod list;
pub mod pages;
pub mod records;
pub mod table;
