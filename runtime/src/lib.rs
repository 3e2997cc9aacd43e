//! An async runtime whose locks inherit priority.
