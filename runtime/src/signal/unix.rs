//! A stream for any signal that can be caught.

use std::fmt;
use std::future::poll_fn;
use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, ready};

use futures_core::Stream;
use futures_io::AsyncRead;

use super::action::Source;
pub use super::kind::SignalKind;
use crate::io::Async;
use crate::os::signal::Edges;
use crate::scheduler::context;

/// Listens for `kind`, which no longer has its old action until the runtime is dropped.
///
/// ```no_run
/// use async_pi::signal::unix::{SignalKind, signal};
///
/// async_pi::Runtime::new()?.block_on(async {
///     let mut hangups = signal(SignalKind::hangup())?;
///     while hangups.recv().await.is_some() {
///         println!("reloading");
///     }
///     Ok::<(), std::io::Error>(())
/// })?;
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Errors
///
/// `InvalidInput` for a number that is no signal, and for `SIGKILL`, `SIGSTOP`, `SIGILL`, `SIGFPE` and
/// `SIGSEGV`. `ResourceBusy` for the high real-time signal that a runtime takes for itself under `RLIMIT_RTTIME`
/// or `Realtime::Desktop`. Also if the runtime has shut down, or no descriptor is free.
///
/// # Panics
///
/// Outside a runtime.
#[track_caller]
pub fn signal(kind: SignalKind) -> io::Result<Signal> {
    let open = |scheduler: &Arc<_>| Source::open(kind.as_raw_value(), scheduler);
    let Some(source) = context::with_scheduler(|scheduler| scheduler.map(open)) else {
        context::outside_runtime("`signal` was called")
    };
    let source = source?;
    let listener = Listener {
        edges: Edges::of([source.eventfd.as_fd(), source.signalfd.as_fd()])?,
        received: source.received.load(SeqCst),
        source,
    };
    Async::new(listener).map(Signal)
}

/// The signals of one kind, from [`signal`]. It is also a [`Stream`].
///
/// Every stream gets every signal, but those that come between two receives count as one. A signal that no
/// stream has received yet is also there for a new one.
#[must_use = "a signal is received only by awaiting it"]
pub struct Signal(Async<Listener>);

impl Signal {
    /// Waits for the next signal. Returns `None` if every runtime that listened for it has been dropped.
    ///
    /// # Panics
    ///
    /// If it has to wait outside a runtime, or the kernel refuses to watch another descriptor.
    ///
    /// # Cancel safety
    ///
    /// No signal is lost if the future is dropped.
    pub async fn recv(&mut self) -> Option<()> {
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    /// One poll of [`recv`](Self::recv).
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<()>> {
        match ready!(Pin::new(&mut self.0).poll_read(cx, &mut [0])) {
            Ok(read) => Poll::Ready((read != 0).then_some(())),
            // `None` would pass for a signal in a `select!`, and shut the program down in silence.
            Err(error) => panic!("cannot wait for a signal: {error}"),
        }
    }
}

impl Stream for Signal {
    type Item = ();

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<()>> {
        self.get_mut().poll_recv(cx)
    }
}

impl fmt::Debug for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let signal = self.0.get_ref().source.signal;
        f.debug_tuple("Signal").field(&signal).finish()
    }
}

/// Reads as one byte whenever there have been signals.
struct Listener {
    edges: Edges,
    source: Arc<Source>,
    received: u64,
}

impl Read for Listener {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        // First, so that whatever the count misses makes a new edge.
        self.edges.clear();
        match self.source.count() {
            None => Ok(0),
            Some(count) if count == self.received => Err(ErrorKind::WouldBlock.into()),
            Some(count) => {
                self.received = count;
                self.source.received.fetch_max(count, SeqCst);
                Ok(1)
            }
        }
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.edges.as_fd()
    }
}
