//! A short list that threads of different levels share.

use async_pi_kernel::Lock;

/// Its memory is allocated and freed with its lock released.
pub struct List<T>(Lock<Vec<T>>);

impl<T> List<T> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self(Lock::new(Vec::with_capacity(capacity)))
    }

    /// `visit` must not make the vector grow, nor drop an element.
    pub fn with<R>(&self, visit: impl FnOnce(&mut Vec<T>) -> R) -> R {
        visit(&mut self.0.lock())
    }

    /// Appends `item`, unless `check` finds a reason not to. Then it returns that.
    pub fn push_unless<R>(&self, item: T, check: impl Fn(&[T]) -> Option<R>) -> Option<R> {
        let mut larger = Vec::new();
        loop {
            let mut items = self.0.lock();
            if let Some(reason) = check(&items) {
                return Some(reason);
            }
            if larger.capacity() > items.capacity() {
                larger.append(&mut items);
                std::mem::swap(&mut larger, &mut items);
            }
            if items.len() < items.capacity() {
                items.push(item);
                return None;
            }
            let wanted = 2 * items.len() + 1;
            drop(items);
            larger.reserve_exact(wanted);
        }
    }

    pub fn get_mut(&mut self) -> &mut Vec<T> {
        self.0.get_mut()
    }
}
