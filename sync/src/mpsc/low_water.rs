//! The loan that a buffer makes while it is low.

use async_pi_graph::policy::{Loan, Waitlist};
use async_pi_kernel::Priority;

/// Lends from when a buffer has fewer than `low` values until it has `high`.
pub(super) struct LowWater {
    low: usize,
    high: usize,
    priority: Priority,
    is_lending: bool,
    /// It keeps its place while it lends nothing, so that beginning to lend needs no memory.
    loan: Loan,
}

impl LowWater {
    pub const OFF: Self = Self {
        low: 0,
        high: 0,
        priority: Priority::MIN,
        is_lending: false,
        loan: Loan::new(),
    };

    /// Sets the marks of a buffer of `len` values. Make room in the graph first.
    pub fn set(
        &mut self,
        low: usize,
        high: usize,
        priority: Priority,
        len: usize,
        senders: &Waitlist,
    ) {
        (self.low, self.high, self.priority) = (low, high, priority);
        self.lend(len < low, senders);
    }

    /// The buffer now has `len` values.
    #[inline]
    pub fn follow(&mut self, len: usize, senders: &Waitlist) {
        let is_low = len < if self.is_lending { self.high } else { self.low };
        if is_low != self.is_lending {
            self.lend(is_low, senders);
        }
    }

    #[inline(never)]
    fn lend(&mut self, is_lending: bool, senders: &Waitlist) {
        self.is_lending = is_lending;
        self.loan.fix(
            senders,
            if is_lending {
                self.priority
            } else {
                Priority::MIN
            },
        );
    }
}
