//! Counts how often each future is dropped.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicUsize};

/// Far more futures than one squall makes.
const CAPACITY: usize = 1 << 14;

pub struct Ledger {
    drops: Vec<AtomicU8>,
    issued: AtomicUsize,
}

/// Goes into a future, and is dropped with it.
pub struct Token(Arc<Ledger>, usize);

impl Ledger {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            drops: (0..CAPACITY).map(|_| AtomicU8::new(0)).collect(),
            issued: AtomicUsize::new(0),
        })
    }

    pub fn token(self: &Arc<Self>) -> Token {
        Token(self.clone(), self.issued.fetch_add(1, SeqCst))
    }

    /// How often each token so far has been dropped.
    pub fn drops(&self) -> impl Iterator<Item = u8> {
        self.drops[..self.issued.load(SeqCst)]
            .iter()
            .map(|drops| drops.load(SeqCst))
    }

    /// Whether no token is left, and so nobody who could ask for one.
    pub fn is_closed(self: &Arc<Self>) -> bool {
        Arc::strong_count(self) == 1
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        self.0.drops[self.1].fetch_add(1, SeqCst);
    }
}
