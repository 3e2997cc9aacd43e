//! A task's waker, which is a counted pointer to it.

use std::mem::ManuallyDrop;
use std::task::{RawWaker, RawWakerVTable, Waker};

use super::TaskRef;

/// Gives `body` the waker of `task`, at no cost unless it is cloned.
#[inline]
pub(super) fn with_waker<R>(task: &TaskRef, body: impl FnOnce(&Waker) -> R) -> R {
    // SAFETY: this waker has no count of its own. It is never dropped, and only lent out while `task` lasts.
    let waker = ManuallyDrop::new(unsafe { Waker::new(task.as_raw(), &VTABLE) });
    body(&waker)
}

static VTABLE: RawWakerVTable = RawWakerVTable::new(clone, wake, wake_by_ref, release);

/// # Safety
///
/// `data` must be that of a waker with [`VTABLE`], which outlasts the result unless it is being used up.
#[inline]
unsafe fn task_of(data: *const ()) -> ManuallyDrop<TaskRef> {
    // SAFETY: such a waker stands for a pointer to a task.
    ManuallyDrop::new(unsafe { TaskRef::from_raw(data) })
}

unsafe fn clone(data: *const ()) -> RawWaker {
    // SAFETY: the waker is borrowed for the call.
    let task = unsafe { task_of(data) };
    let for_waker = ManuallyDrop::new(TaskRef::clone(&task));
    RawWaker::new(for_waker.as_raw(), &VTABLE)
}

unsafe fn wake(data: *const ()) {
    // SAFETY: the waker is used up, so its count is ours.
    ManuallyDrop::into_inner(unsafe { task_of(data) }).wake_by_waker();
}

unsafe fn wake_by_ref(data: *const ()) {
    // SAFETY: the waker is borrowed for the call.
    unsafe { task_of(data) }.wake_by_waker();
}

unsafe fn release(data: *const ()) {
    // SAFETY: the waker is used up, so its count is ours.
    ManuallyDrop::into_inner(unsafe { task_of(data) });
}
